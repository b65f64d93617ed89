"""The desk's recommendation in words, for the report's first page and the command line."""

import json
from dataclasses import dataclass
from typing import Any

import pandas as pd

from subs_platform.estimation.tables import COUNTERFACTUAL_PRICES
from subs_platform.feeds.bills import todays_menu
from subs_platform.inputs.metering import TARIFF_TABLES, define_tariffs
from subs_platform.inputs.schemas import CLEAN, SCOPE
from subs_platform.presentation.words import amount, digits, money, percent, whole
from subs_platform.pricing.limits import FEES, TERMS
from subs_platform.pricing.responding import AS_THE_BASE, UNMEASURED
from subs_platform.pricing.space import BEST
from subs_platform.pricing.tables import DESK_MARTS
from subs_platform.store import Connection, Store
from subs_platform.tariffs import Menu, Scenario

_Row = dict[str, Any]
_BREAK_EVEN = "A rise of 10% pays if it loses under 9.1% of the customers whom it reaches, for good."
_PARTS = {
    "present_gain": "today's customers",
    "returning_gain": "a change in returns",
    "signup_gain": "future sign-ups",
}


@dataclass(frozen=True)
class Advice:
    """Each of the `figures` is a label, a value and a remark."""

    decision: str
    headline: str
    reason: str
    changes: list[str]
    figures: list[tuple[str, str, str]]
    risks: list[str]
    tests: list[str]


def stored_advice(store: Store) -> Advice | None:
    with store.connect(SCOPE, *TARIFF_TABLES, CLEAN["billing"], COUNTERFACTUAL_PRICES, *DESK_MARTS) as con:
        define_tariffs(con)
        return advice(con)


def advice(con: Connection) -> Advice | None:
    """None without billing, as nobody then expects a price."""
    found = con.execute("from marts.recommendation").df().to_dict("records")
    if not found or not con.execute("from clean.billing limit 1").fetchall():
        return None
    row, currency = found[0], con.execute("select coalesce(currency, '') from clean.scope").fetchall()[0][0]
    on_signups, on_renewals = (
        con.execute(f"from marts.{name}_test_plan order by fee").df() for name in ("signup", "price")
    )
    tests = [_renewal_test(on_renewals, currency)] if len(on_renewals) else []
    if len(on_signups) and (tests or row["signups"] == UNMEASURED):
        tests.append(_signup_test(on_signups))
    if row["decision"] == "cannot_tell":
        return Advice(
            "cannot_tell", "The data cannot tell what to charge.", f"{row['reason']} {_BREAK_EVEN}", [], [], [], tests
        )
    if row["decision"] == "keep":
        return Advice("keep", "Keep today's prices.", row["reason"], [], [], [row["caveat"]], tests)
    values = con.execute("from marts.company_value where scenario = ?", [BEST]).df().set_index("measure")
    limited = con.execute("select bool_or(is_at_limit) from marts.counterfactual_prices where model = 'recommended'")
    risks = _risks(row, values.to_dict("index"), limited.fetchall()[0][0])
    scenario = Scenario.model_validate(json.loads(row["scenario"]))
    changes = [*describe(scenario, todays_menu(con)), _rollout(scenario)]
    return Advice("change", _headline(row, currency), row["reason"], changes, _figures(row, currency), risks, tests)


def _period(row: _Row) -> str:
    months = row["horizon_months"]
    return (
        ""
        if row["objective"] == "customer_value"
        else " over the next " + {1: "month", 12: "year"}.get(months, f"{months} months")
    )


def _headline(row: _Row, currency: str) -> str:
    gain = f"{amount(row['total_gain'])} {currency}".strip()
    text = f"Change prices, for about {gain} more {row['objective'].replace('_', ' ')}{_period(row)}"
    if row["value_change"] < 0:
        loss = f"{amount(-row['value_change'])} {currency}".strip()
        return f"{text}, but in the longer run it lowers the value of your customers by {loss}."
    return f"{text}."


def _figures(row: _Row, currency: str) -> list[tuple[str, str, str]]:
    lower, upper = row["total_gain_lower"], row["total_gain_upper"]
    spread = "unknown, as the fit has no draws" if pd.isna(lower) else f"{amount(lower)} to {amount(upper)}"
    chance = "under 1%" if row["chance_of_loss"] < 0.01 else percent(row["chance_of_loss"], 0)
    parts = ", ".join(
        f"{amount(row[name])} from {whom}"
        for name, whom in _PARTS.items()
        if abs(row[name]) > 0.001 * row["total_gain"]
    )
    return [
        ("Expected gain", f"{amount(row['total_gain'])} {currency}".strip(), parts),
        ("95% range", spread, f"in {row['objective'].replace('_', ' ')}{_period(row)}"),
        ("Chance of doing worse", chance, "if the model's assumptions hold"),
        (
            "Today's subscribers",
            f"{-row['churn'] + 0:+.1%}" if row["sees_leaving"] else "not known",
            "on average over the next year",
        ),
    ]


def _rollout(scenario: Scenario) -> str:
    if scenario.keep_existing:
        return "A rise is for new customers only. A cut reaches today's too."
    when = (
        f"from their first renewal after {scenario.keep_for_months} months"
        if scenario.keep_for_months
        else "from their next renewal"
    )
    steps = f", in steps of at most {scenario.max_step:.0%}" if scenario.max_step else ""
    return f"For new customers at once, and for today's {when}{steps}."


def describe(scenario: Scenario, today: Menu) -> list[str]:
    """What a searched menu changes, plan by plan."""
    lines = []
    for change in scenario.plans:
        shown = {term: money if term in FEES else digits for term in TERMS if term in change.terms}
        meter = f" of {name}" if (name := today[change.plan_id].meter) else ""
        terms = [
            f"{term.replace('_', ' ')}{meter * (term not in FEES)} {show(change.terms[term])} "
            f"(now {show(getattr(today[change.plan_id], term))})"
            for term, show in shown.items()
        ]
        if change.annual_discount is not None:
            terms.append(f"{change.annual_discount:.0%} off for paying yearly")
        lines.append(f"{change.plan_id}: {', '.join(terms)}")
    for rate in scenario.rates:
        now = next(each for each in today[rate.plan_id].rates if each.meter == rate.meter)
        tiers = f", with tiers {rate.terms['tiers']}" if now.tiers else ""
        price = f"{digits(rate.terms['overage_price'])} (now {digits(now.overage_price)})"
        lines.append(f"{rate.plan_id}: price of {rate.meter} {price}{tiers}")
    if discount := scenario.overage_discount:
        lines.append(
            f"Take {1 - discount.rate:.0%} off overage once under {discount.below:.0%} of an allowance is left"
        )
    if offer := scenario.month_end_pass:
        lines.append(f"Offer a pass for the last {offer.days} days of each cycle, at {money(offer.fee)}")
    return lines


def _risks(row: _Row, values: dict[str, _Row], is_at_limit: bool) -> list[str]:
    risks = [row["caveat"]]
    if row["gain_lower"] < 0:
        risks.append("The range includes a loss, so the data favour this menu but do not settle it.")
    if row["extrapolated"]:
        risks.append("This menu lies beyond what the data show. Move in steps, or test it first.")
    if row["largest_bill_increase"] > 0.005:
        risks.append(f"At unchanged usage, the hardest-hit bill rises by {percent(row['largest_bill_increase'], 0)}.")
    if (even := values.get("break_even_customer_loss", {}).get("estimate", 0)) > 0:
        risks.append(f"It breaks even if {even:.1%} of the customers on these plans, present and future, are lost.")
    if row["signups"] in (UNMEASURED, AS_THE_BASE) or not values:
        even = values.get("break_even_signup_loss", {}).get("estimate", 0)
        risks.append(row["signups"] + f" The gain is gone if {even:.0%} fewer join these plans." * bool(0 < even < 1))
    if row["value_change"] < 0:
        risks.append("The objective customer_value weighs the longer run, and would advise otherwise.")
    elif (worst := values.get("total_value", {}).get("change_lower", 0)) < min(row["total_gain_lower"], 0):
        risks.append(f"The longer run is less sure: the value of your customers could fall by {amount(-worst)}.")
    if is_at_limit:
        risks.append("Some terms are at the edge of the search. A further step may pay: refit once this one is made.")
    return [*risks, "Rivals are taken not to reply."]


def _renewal_test(arms: pd.DataFrame, currency: str) -> str:
    control, higher = arms.iloc[0], arms.iloc[-1]
    at_risk = f"{amount(higher['revenue_at_risk'])} {currency}".strip()
    text = (
        f"To learn who would leave: on the plan {control['plan_id']}, charge {whole(higher['customers'])} "
        f"customers {money(higher['fee'])} and keep as many at {money(control['fee'])}, for {higher['months']} months. "
        f"That tells the elasticity to within {higher['precision']:.2f}, and puts about {at_risk} of revenue at risk. "
        "The workbook lists the customers."
    )
    return text + " With so few customers it can show only a strong response." * bool(higher["precision"] > 0.5)


def _signup_test(arms: pd.DataFrame) -> str:
    control, higher = arms.iloc[0], arms.iloc[-1]
    plan = f" for {control['plan_id']}" if isinstance(control["plan_id"], str) else ""
    text = (
        f"To learn who would still join: show half of all visitors {money(higher['fee'])}{plan}, and the others "
        f"{money(control['fee'])}. At today's traffic it takes {whole(higher['days'])} days to tell the elasticity to "
        f"within {higher['precision']:.2f}."
    )
    return text + f" In 90 days it would be within {higher['precision_in_90_days']:.2f}." * bool(higher["days"] > 120)
