"""The marts of the pricing desk."""

from subs_platform.columns import (
    CHANGE,
    CUSTOMER,
    EXTRAPOLATED,
    MODEL,
    PLAN,
    SCENARIO,
    SEGMENT,
    choice,
    count,
    interval,
    mart,
    number,
    share,
)
from subs_platform.tables import Column

_GAIN = number(
    "gain", "The whole business's, over the members of today's base: money per month, or for customer_value in all."
)
_CHURN = number("churn", "The share of subscribers lost beside today's menu, on average over the next year.")
_CHANCE = share("chance_of_loss", "The chance of doing worse than today, if the models' assumptions hold.")
_EVIDENCE = Column("evidence", "text", "Its kind, best first: randomised_test, past_changes, usage or assumption.")
_MENU = Column("scenario", "text", "The menu, as a scenario in JSON.")
_ARM, _FEE = Column("test_arm", "text", "The arm."), number("fee", "Money per month.")
_RESPONSE = Column("model", "text", "Whose response it assumes: recommended, or rebill for none. Null for current.")
_IMPACT = (
    number("bill_change", "The change in the expected monthly bill of those who stay."),
    number("subscribers_change", "The change in the chance of being subscribed."),
    number("revenue_change", "The change in expected monthly revenue, leavers counting as zero."),
)
MODEL_SCORES = mart(
    "model_scores",
    "How well each model predicts the same held-out customers' last cycle and a past price change, and its weight.",
    [MODEL],
    Column("status", "text", "As in model_status."),
    _EVIDENCE,
    share("weight", "Its share in recommended. One with weaker evidence has none, and answers where others cannot."),
    count("customers", "The held-out customers."),
    number("usage_error", "The mean absolute error in their usage. For rebill, that of the cycle before."),
    number("overage_error", "The same in their overage, in money."),
    Column("past_change", "text", "The change of price."),
    number("predicted_change", "The relative change in that plan's revenue that the model gives."),
    number("actual_change", "The one that followed."),
)
SCORE_MARTS = (
    MODEL_SCORES,
    mart(
        "price_test_results",
        "What a randomised test of fees in billing shows.",
        [PLAN],
        Column("status", "text", "fitted, weak or not_identified."),
        Column("reason", "text", "Why."),
        Column("remedy", "text", "What would help."),
        number("elasticity", "The percent change in subscribers over a year per percent change in the fee."),
        number("std_error", "Its standard error."),
        *interval("elasticity"),
    ),
)
RECOMMENDATION = mart(
    "recommendation",
    "One row: what to charge. The terms are in counterfactual_prices, under the model recommended.",
    [choice("decision", "change, keep (today's prices) or cannot_tell.", "change", "keep", "cannot_tell")],
    Column("reason", "text", "Why, and which models it rests on."),
    Column("caveat", "text", "The assumption that it most depends on."),
    Column("objective", "text", "What is maximised."),
    _GAIN,
    *interval("gain", "gain_"),
    number("total_gain", "Money, from all customers: over horizon_months, or for customer_value in all."),
    *interval("total_gain", "total_gain_"),
    number("present_gain", "Its part from today's customers."),
    number("returning_gain", "Its part from more or fewer former customers returning, where a model knows that."),
    number("signup_gain", "Its part from future sign-ups, among whom are those who would return at any price."),
    count("horizon_months", "The months that it counts."),
    number("value_change", "The change in the value of present and future customers, over value_years."),
    _EVIDENCE,
    Column("signups", "text", "What sign-ups are taken to do."),
    count("customers", "The members of today's base."),
    _CHANCE,
    _CHURN,
    number("break_even_churn", "The further share of subscribers whose loss would undo the monthly gain."),
    Column("sees_leaving", "flag", "False if a model behind it lets nobody leave over price."),
    number("largest_bill_increase", "The largest rise in a bill at its last cycle's usage, as a share."),
    EXTRAPOLATED,
    _MENU,
)
RECOMMENDATION_MARTS = (
    RECOMMENDATION,
    mart(
        "price_frontier",
        "The menus searched that no other beats on both gain and churn, from the search's sample and draws.",
        [_CHURN],
        _GAIN,
        _CHANCE,
        Column("is_allowed", "flag", "False if it passes max_churn or max_bill_increase."),
        _MENU,
    ),
    mart(
        "price_curve",
        "The effect of scaling one term of every plan, from the search's sample and draws.",
        [
            Column("term", "text", "fee, or overage_price where fees cannot be weighed."),
            number("factor", "1 is today."),
        ],
        _GAIN,
        *interval("gain", "gain_"),
        _CHURN,
        number("rebill_change", "The gain if nobody responded."),
        EXTRAPOLATED,
    ),
    mart(
        "price_options",
        "Each of the largest plans' fees moved alone, from the search's sample. It feeds the report's controls.",
        [
            PLAN,
            number("fee", "Money per cycle."),
            Column("keep_existing", "flag", "True if today's customers keep their prices."),
            Column("period_end", "date", "The month's last day."),
        ],
        Column("model", "text", "Whose response it assumes: recommended, or rebill for none."),
        number("mrr_change", "Money per month, beside today's prices."),
        number("subscribers_change", "Customers, beside today's prices."),
        number("mrr_present", "For rebill, the MRR of today's customers whom the new fee has reached."),
        number("subscribers_present", "Their number."),
        number("mrr_signup", "For rebill, the MRR of those who have joined at it."),
        number("subscribers_signup", "Their number."),
    ),
    mart(
        "price_test_plan",
        "Where the data cannot weigh a fee, the randomised test that would.",
        [_ARM],
        PLAN,
        _FEE,
        count("customers", "Existing customers to put in the arm."),
        count("months", "How long to run it."),
        number("precision", "The expected half-width of the 95% interval of the elasticity."),
        number("revenue_at_risk", "Money lost during the test if the elasticity is -2."),
    ),
    mart(
        "signup_test_plan",
        "Where no test has measured sign-ups, the randomised one that would.",
        [_ARM],
        PLAN,
        number("fee", "The fee to show."),
        count("leads", "People to show it to. Null without a table of leads."),
        count("signups", "The sign-ups that so many would bring at today's fee."),
        count("days", "How long that takes at the last three months' traffic."),
        number("precision", "The expected half-width of the 95% interval of the elasticity."),
        number("precision_in_90_days", "The same, if the test is stopped then."),
    ),
    mart("price_test_arms", "Customers drawn at random for that test.", [CUSTOMER], _ARM, PLAN, _FEE),
)
IMPACT_MARTS = (
    mart(
        "revenue_bridge",
        "The parts of each change in revenue, in money per member of today's base and month.",
        [SCENARIO, MODEL],
        number("price_effect", "Last cycle's usage at the new prices."),
        number("usage_effect", "Overage and passes beyond that, as customers respond."),
        number("switching_effect", "The fees of other plans or seats, for those who change them."),
        number("leavers_effect", "The new bills of those who leave over the change, or who stay because of it."),
    ),
    mart(
        "scenario_customers",
        "Who pays more or less, by rebill and by recommended.",
        [SCENARIO, MODEL, CUSTOMER, Column("subscription_id", "text", "The subscription.")],
        PLAN,
        number("bill", "The expected monthly bill on today's menu."),
        Column("changes_on", "date", "Their first renewal under the scenario. Null if their bill stays as it is."),
        *_IMPACT,
    ),
    mart(
        "scenario_segments",
        "The means of scenario_customers by plan, and by each trait with up to 12 values.",
        [SCENARIO, MODEL, SEGMENT],
        count("subscriptions", "The rows averaged."),
        number("pay_more", "The share whose expected bill rises by over 0.5%."),
        number("pay_less", "The share whose expected bill falls by as much."),
        *_IMPACT,
    ),
    mart(
        "company_value",
        "The value of present and future customers. docs/pricing.md defines each measure.",
        [
            SCENARIO,
            Column("measure", "text", "Such as total_value, lifetime_value_first_time or break_even_signup_loss."),
        ],
        _RESPONSE,
        number("estimate", "Money, customers, months or a share, as the measure says."),
        *interval("estimate"),
        *CHANGE,
        Column("basis", "text", "Whether values are of revenue or of profit."),
        Column("assumptions", "text", "What it takes for granted."),
    ),
    mart(
        "scenario_forecast",
        "Subscribers and revenue of present and future customers, by month.",
        [
            SCENARIO,
            Column("measure", "text", "subscribers, mrr (both at the month's end) or revenue (mrr and usage charges)."),
            Column("period_end", "date", "The month's last day."),
        ],
        _RESPONSE,
        number("estimate", "Customers, or money in the month."),
        *interval("estimate"),
        *CHANGE,
    ),
    mart(
        "scenario_grid",
        "What a scenario would bring at given losses on the plans concerned, with no other response.",
        [
            SCENARIO,
            number(
                "customer_loss", "The share of today's customers who leave when it reaches them. Negative is a gain."
            ),
            number("signup_loss", "The share of sign-ups who are put off."),
        ],
        number("revenue_change", "Money, over horizon_months."),
        number("value_change", "In the value of present and future customers."),
    ),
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
SCENARIO_MARTS = (SCENARIO_RESULTS, SCENARIO_GAPS, PLAN_SWITCHING, SCENARIO_PAYBACK, *IMPACT_MARTS)
DESK_MARTS = (*SCORE_MARTS, *RECOMMENDATION_MARTS, *SCENARIO_MARTS)
