"""The marts of `type_mixture`."""

from subs_platform.marts.tables.columns import PLAN, mart, number

MARTS = (
    mart(
        "type_weights",
        "The distribution of customer types (type_mixture).",
        [
            PLAN,
            number("mu", "The mean of the log daily taste shock."),
            number("sigma", "Its standard deviation."),
            number("kappa1", "The time cost of a unit of usage, in money."),
            number("kappa2", "The part of it that speed lowers."),
            number("beta", "The curvature of utility in usage."),
        ],
        number("weight", "The type's share. Weights sum to 1 over all plans."),
    ),
)
