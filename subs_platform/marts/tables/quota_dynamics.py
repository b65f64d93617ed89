"""The marts of `quota_dynamics`."""

from subs_platform.marts.tables.columns import CUSTOMER, mart, number
from subs_platform.tables import Column

MARTS = (
    mart(
        "user_parameters",
        "Each user's tastes and behaviour under a quota (quota_dynamics).",
        [CUSTOMER],
        Column("behaviour", "text", "forward_looking, myopic or undetermined."),
        number("mu", "The mean daily taste, in the unit of usage."),
        number("sigma", "Its standard deviation."),
        number("eta", "Usage given up per unit of price."),
        *(number(f"{name}_std_error", f"The standard error of {name}.") for name in ("mu", "sigma", "eta")),
    ),
)
