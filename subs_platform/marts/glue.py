"""The module that feeds each model.

Each has `fit_model`. Those of demand models also have `why_not` and `answer` for scenarios, and may have `details`,
which gives rows of other scenario marts by table name.
"""

from types import ModuleType

from subs_platform.marts import bill_shock, customer_base, flat_rate, quota_dynamics, type_mixture

GLUE: dict[str, ModuleType] = {
    "customer_base": customer_base,
    "flat_rate": flat_rate,
    "type_mixture": type_mixture,
    "quota_dynamics": quota_dynamics,
    "bill_shock": bill_shock,
}
DEMAND_MODELS = tuple(name for name in GLUE if name != "customer_base")
