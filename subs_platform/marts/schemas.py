"""The marts that belong to no one model, and the list of all. Each always exists, and may be empty."""

from subs_platform.marts.tables import bill_shock, customer_base, desk, flat_rate, quota_dynamics, type_mixture
from subs_platform.marts.tables.columns import (
    CHANGE,
    EXTRAPOLATED,
    MODEL,
    MONTH,
    PLAN,
    SCENARIO,
    SEGMENT,
    count,
    interval,
    mart,
    number,
)
from subs_platform.tables import Column, Table

MONTHLY_METRICS = mart(
    "monthly_metrics",
    "Paying customers and monthly recurring revenue (MRR) from billing, at each month's last day or as_of.",
    [MONTH],
    count("subscribers", "Customers in a paid spell: opening_subscribers + adds - losses."),
    count("adds", "Spells that began in the month. Trials and the opening balance are not adds."),
    count("losses", "Spells whose end_date, the first day without service, is in the month."),
    number("churn_rate", "losses over opening_subscribers; null if there were none."),
    number("mrr", "Money per month: each running cycle's price over its months. Null if no price is known."),
    number("arpu", "mrr per subscriber whose price is known."),
    count("opening_subscribers", "The month before's subscribers, or the opening balance."),
    number("opening_mrr", "The month before's mrr, or the opening balance's."),
    number("new_mrr", "MRR gained from customers who had not subscribed before the month."),
    number("reactivation_mrr", "MRR gained from former customers who came back."),
    number("expansion_mrr", "MRR gained from continuing customers who pay more."),
    number("contraction_mrr", "MRR lost, as a positive amount, from continuing customers who pay less or pause."),
    number("churned_mrr", "MRR lost, as a positive amount, from customers who left."),
    count("repeat_adds", "Those of the adds that are not a customer's first."),
    count("unpriced_subscribers", "Subscribers with no known price, who add nothing to mrr."),
    count("trials_started", "Free trials that began in the month."),
    count("trials_converted", "Those of them that went on to a paid day."),
    number("trial_conversion", "trials_converted over those of the month's trials whose outcome is known."),
    Column("is_partial", "flag", "True if as_of or history_start cuts the month short."),
)
MODEL_STATUS = mart(
    "model_status",
    "How far each model's results can be trusted.",
    [MODEL],
    Column("status", "text", "fitted, weak, not_identified, skipped or failed."),
    Column("reason", "text", "Why."),
    Column("remedy", "text", "What would help."),
    number("seconds", "Seconds taken by the default estimator's point fit, without compilation."),
)
ESTIMATES = mart(
    "estimates",
    "Parameters. Those that the data cannot tell have no row.",
    [MODEL, Column("parameter", "text", "The parameter, as the model's page names it."), SEGMENT],
    number("estimate", "The estimate, in the parameter's unit."),
    number("std_error", "Its standard error."),
    *interval("estimate"),
)
COUNTERFACTUAL_PRICES = mart(
    "counterfactual_prices",
    "The best prices that each fitted model finds, and as the model recommended the desk's. A weak one has none.",
    [MODEL, Column("objective", "text", "What is maximised."), SEGMENT, PLAN],
    number("fee", "Money per cycle."),
    number("allowance", "Usage included per cycle."),
    number("overage_price", "Money per overage unit."),
    number("gain", "The gain over today's price, in money per month and present subscriber."),
    *interval("gain", "gain_"),
    EXTRAPOLATED,
    Column("is_at_limit", "flag", "True if the search stopped at an end of its range."),
)
SCENARIO_RESULTS = mart(
    "scenario_results",
    "Outcomes per member of today's base and month, leavers counting as zero. Model rebill assumes no response.",
    [
        SCENARIO,
        MODEL,
        Column("measure", "text", "subscribers, usage, revenue, overage_revenue, profit, consumer_surplus or take_up."),
    ],
    number("estimate", "A share, usage or money, as the measure says."),
    *interval("estimate"),
    *CHANGE,
)
SCENARIO_GAPS = mart(
    "scenario_gaps",
    "Why a model has no result for a scenario, or only part of one.",
    [SCENARIO, MODEL],
    Column("reason", "text", "Why."),
)
PLAN_SWITCHING = mart(
    "plan_switching",
    "Who ends up on which plan, among the subscribers whom the model covers.",
    [
        SCENARIO,
        MODEL,
        Column("from_plan", "text", "The plan held today, or (all)."),
        Column("to_plan", "text", "The plan chosen: ours, a rival's as provider: plan, or (none)."),
    ],
    number("share", "The share of from_plan's subscribers."),
    *interval("share"),
)
SCENARIO_PAYBACK = mart(
    "scenario_payback",
    "How long a scenario takes to earn back its capital_cost, undiscounted. Null means never.",
    [SCENARIO, MODEL, Column("kind", "text", "private (our gain) or social (with the customers' gain).")],
    number("months", "Months, from the gain in profit where costs are given, and otherwise in revenue."),
    *interval("months"),
)
SCENARIO_MARTS = (SCENARIO_RESULTS, SCENARIO_GAPS, PLAN_SWITCHING, SCENARIO_PAYBACK, *desk.IMPACT_MARTS)
DESK_MARTS = (*desk.SCORE_MARTS, *desk.RECOMMENDATION_MARTS, *SCENARIO_MARTS)
OWN_MARTS: dict[str, tuple[Table, ...]] = {
    "customer_base": customer_base.MARTS,
    "flat_rate": flat_rate.MARTS,
    "type_mixture": type_mixture.MARTS,
    "quota_dynamics": quota_dynamics.MARTS,
    "bill_shock": bill_shock.MARTS,
}
MODEL_MARTS = {
    table.name: table
    for tables in ((MODEL_STATUS, ESTIMATES, COUNTERFACTUAL_PRICES), *OWN_MARTS.values())
    for table in tables
}
