"""Every mart. Each always exists, and is empty if its model did not run."""

from subs_platform.tables import Column, Table


def _mart(name: str, meaning: str, key: list[Column], *columns: Column) -> Table:
    return Table("marts", name, meaning, (*key, *columns), tuple(column.name for column in key))


def _number(name: str, meaning: str) -> Column:
    return Column(name, "number", meaning)


def _count(name: str, meaning: str) -> Column:
    return Column(name, "count", meaning)


def _interval(of: str, prefix: str = "") -> tuple[Column, ...]:
    return tuple(
        _number(prefix + end, f"The {end} end of the 95% interval of {of}, in its unit.") for end in ("lower", "upper")
    )


_MODEL = Column("model", "text", "The model.")
_CUSTOMER = Column("customer_id", "text", "The customer.")
_PLAN = Column("plan_id", "text", "The plan.")
_SEGMENT = Column("segment", "text", "The customer segment, or all.")
_MONTH = Column("month", "date", "The month's first day.")
_PERIOD = Column("period_end", "date", "The period's last day.")
_FLOW = Column(
    "measure",
    "text",
    "subscribers (at the period's end), adds, losses, initial_adds, repeat_adds, initial_losses or repeat_losses.",
)
_METHOD = Column("method", "text", "published, pure_model, anchored_model, last_year, year_mean or ets.")
_CUSTOMERS = _number("estimate", "The estimate, in customers."), *_interval("estimate")

MONTHLY_METRICS = _mart(
    "monthly_metrics",
    "Paying customers and monthly recurring revenue (MRR) from billing, at each month's last day or as_of.",
    [_MONTH],
    _count("subscribers", "Customers in a paid spell: opening_subscribers + adds - losses."),
    _count("adds", "Spells that began in the month. Trials and the opening balance are not adds."),
    _count("losses", "Spells whose end_date, the first day without service, is in the month."),
    _number("churn_rate", "losses over opening_subscribers; null if there were none."),
    _number("mrr", "Money per month: each running cycle's price over its months. Null if no price is known."),
    _number("arpu", "mrr per subscriber whose price is known."),
    _count("opening_subscribers", "The month before's subscribers, or the opening balance."),
    _number("opening_mrr", "The month before's mrr, or the opening balance's."),
    _number("new_mrr", "MRR gained from customers who had not subscribed before the month."),
    _number("reactivation_mrr", "MRR gained from former customers who came back."),
    _number("expansion_mrr", "MRR gained from continuing customers who pay more."),
    _number("contraction_mrr", "MRR lost, as a positive amount, from continuing customers who pay less or pause."),
    _number("churned_mrr", "MRR lost, as a positive amount, from customers who left."),
    _count("repeat_adds", "Those of the adds that are not a customer's first."),
    _count("unpriced_subscribers", "Subscribers with no known price, who add nothing to mrr."),
    _count("trials_started", "Free trials that began in the month."),
    _count("trials_converted", "Those of them that went on to a paid day."),
    _number("trial_conversion", "trials_converted over those of the month's trials whose outcome is known."),
    Column("is_partial", "flag", "True if as_of or history_start cuts the month short."),
)
MODEL_STATUS = _mart(
    "model_status",
    "How far each model's results can be trusted.",
    [_MODEL],
    Column("status", "text", "fitted, weak, not_identified, skipped or failed."),
    Column("reason", "text", "Why."),
    Column("remedy", "text", "What would help."),
    _number("seconds", "Seconds taken by the default estimator's point fit, without compilation."),
)
ESTIMATES = _mart(
    "estimates",
    "Parameters. Those that the data cannot tell have no row.",
    [_MODEL, Column("parameter", "text", "The parameter, as the model's page names it."), _SEGMENT],
    _number("estimate", "The estimate, in the parameter's unit."),
    _number("std_error", "Its standard error."),
    *_interval("estimate"),
)
CUSTOMER_FLOWS = _mart(
    "customer_flows",
    "The estimated past and the published forecast. Measures that the data cannot tell have no rows.",
    [_PERIOD, _FLOW],
    _number("actual", "Customers as disclosed, counted, or implied by other disclosed figures."),
    *_CUSTOMERS,
    Column("is_forecast", "flag", "True after the last period observed."),
)
CUSTOMER_BASE_MARTS = (
    CUSTOMER_FLOWS,
    _mart(
        "customer_flow_variants",
        "The pure model over all periods, and the forecasts that the published one draws on.",
        [_METHOD, _PERIOD, _FLOW],
        *_CUSTOMERS,
    ),
    _mart(
        "forecast_holdout",
        "Forecasts made with only the data known at past dates, beside what happened.",
        [Column("origin", "date", "The last day of the last period used."), _PERIOD, _FLOW, _METHOD],
        _count("periods_ahead", "Periods from the origin."),
        *_CUSTOMERS,
        _number("actual", "What happened, in customers."),
    ),
    _mart(
        "forecast_accuracy",
        "The holdout, summed up.",
        [_FLOW, _METHOD],
        _count("forecasts", "Forecasts scored."),
        _number("mape", "Their mean absolute error, in percent of the outcome."),
        _number("coverage", "The share of outcomes inside the published 95% interval."),
    ),
    _mart(
        "retention_curves",
        "How long those who joined in the last month will stay.",
        [
            Column("customers", "text", "initial, repeat, or all where the data cannot part them."),
            _count("months", "Months since joining."),
        ],
        _number("estimate", "The share still subscribed without a break."),
        *_interval("estimate"),
    ),
)
EXPECTED_LEISURE = _mart(
    "expected_leisure",
    "The usage stage of flat_rate: the leisure that each customer can expect, subscribed or not.",
    [_CUSTOMER, _MONTH],
    _number("expected_leisure", "In the unit of usage or, with types, in that of a half-normal shock."),
)
_PRICE = _number("price", "Money per month.")
_SHARE = _number("share", "The share who would subscribe in a month, of all who ever have."), *_interval("share")
_EXTRAPOLATED = Column("extrapolated", "flag", "True if the price lies outside what the data supports.")
FLAT_RATE_MARTS = (
    _mart("demand_curve", "Demand for the flat-rate plan.", [_SEGMENT, _PRICE], *_SHARE, _EXTRAPOLATED),
    _mart("nonparametric_demand", "Demand near today's price, with no assumed shape.", [_PRICE], *_SHARE),
    _mart(
        "demand_sensitivity",
        "The elasticity under other controls, and without each source of variation.",
        [Column("variant", "text", "What was changed.")],
        _number("elasticity", "The percent change in subscribers per percent change in price."),
        _number("std_error", "Its standard error, from the subscription stage alone."),
    ),
    _mart(
        "demand_calibration",
        "Choices of held-out customers against those predicted for them.",
        [_count("fifth", "1 to 5, by predicted chance of subscribing.")],
        _count("choices", "Customer-months."),
        _number("predicted", "The share predicted to subscribe."),
        _number("actual", "The share who did."),
        _number("std_error", "The standard error of the difference."),
    ),
    _mart(
        "counterfactual_prices",
        "The best prices that each fitted model finds. A weak one recommends none.",
        [_MODEL, Column("objective", "text", "What is maximised."), _SEGMENT, _PLAN],
        _number("fee", "Money per cycle."),
        _number("allowance", "Usage included per cycle."),
        _number("overage_price", "Money per overage unit."),
        _number("gain", "The gain over today's price, in money per month and present subscriber."),
        *_interval("gain", "gain_"),
        _EXTRAPOLATED,
        Column("is_at_limit", "flag", "True if the search stopped at an end of fee_range."),
    ),
)
_SCENARIO = Column("scenario", "text", "The scenario; current is today's menu.")
SCENARIO_RESULTS = _mart(
    "scenario_results",
    "Outcomes per member of today's base and month, leavers counting as zero. Model rebill assumes no response.",
    [_SCENARIO, _MODEL, Column("measure", "text", "subscribers, usage, revenue, overage_revenue or consumer_surplus.")],
    _number("estimate", "A share, usage or money, as the measure says."),
    *_interval("estimate"),
    _number("change", "The difference from current."),
    *_interval("change", "change_"),
)
SCENARIO_GAPS = _mart(
    "scenario_gaps",
    "Why a model has no result for a scenario, or only part of one.",
    [_SCENARIO, _MODEL],
    Column("reason", "text", "Why."),
)
_AWAITING_THEIR_MODELS = (
    _mart(
        "type_weights",
        "The distribution of customer types (type_mixture).",
        [
            _PLAN,
            _number("mu", "The mean of the log daily taste shock."),
            _number("sigma", "Its standard deviation."),
            _number("kappa1", "The time cost of a unit of usage, in money."),
            _number("kappa2", "The part of it that speed lowers."),
            _number("beta", "The curvature of utility in usage."),
        ],
        _number("weight", "The type's share. Weights sum to 1 over all plans."),
    ),
    _mart(
        "user_parameters",
        "Each user's tastes and behaviour under a quota (quota_dynamics).",
        [_CUSTOMER],
        Column("behaviour", "text", "forward_looking, myopic or undetermined."),
        _number("mu", "The mean daily taste, in the unit of usage."),
        _number("sigma", "Its standard deviation."),
        _number("eta", "Usage given up per unit of price."),
        *(_number(f"{name}_std_error", f"The standard error of {name}.") for name in ("mu", "sigma", "eta")),
    ),
)
MODEL_MARTS = {
    table.name: table
    for table in (MODEL_STATUS, ESTIMATES, *CUSTOMER_BASE_MARTS, *FLAT_RATE_MARTS, *_AWAITING_THEIR_MODELS)
}
