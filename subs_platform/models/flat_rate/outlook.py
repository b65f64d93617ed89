"""What a change of fee does to today's subscribers, from a stored fit."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special

from subs_platform.estimation.answering import once_per_fit, require_draw, require_expressible
from subs_platform.estimation.arrays import Floats
from subs_platform.estimation.result import Fit
from subs_platform.models.flat_rate import moves, staying
from subs_platform.models.flat_rate.inertia import first_year_share
from subs_platform.models.flat_rate.renewals import Renewal
from subs_platform.models.flat_rate.staying import both_below
from subs_platform.models.flat_rate.subscription import Equation
from subs_platform.tariffs import Scenario

MEASURES = ["subscribers", "usage", "revenue", "overage_revenue", "consumer_surplus"]
_MOST_PAIRS = 2000
_RISE = 0.1  # in logs, over which a group's slope is taken


class Numbers(NamedTuple):
    """The estimate or a draw, whose base values are a line in the estimate's. Earlier releases lack the last two."""

    slope: float
    correlation: float
    stretch: float
    offset: float
    cost_factor: float
    memory: float = 0.0
    passing_variance: float = 0.0


def persistence(equation: Equation, weights: Floats) -> float:
    """The correlation of a customer's taste between two months up to a year apart, from how often they pay in both."""
    months, index = equation.specification.sample.months, equation.index(equation.choices.price)
    first, second = months.pairs_within_a_year
    weight = weights[months.customer]
    if not (pairs := weight @ np.diff(months.pairing.indptr)):
        return 0.0
    chance = special.ndtr(index)
    surprise = months.subscribed - chance
    observed = (weight * surprise) @ (months.pairing @ surprise) / pairs
    some = np.random.default_rng(0).integers(len(first), size=_MOST_PAIRS)
    first, second = first[some], second[some]

    def gap(correlation: float) -> float:
        return np.mean(both_below(index[first], index[second], correlation) - chance[first] * chance[second]) - observed

    return 0.0 if gap(0.0) >= 0 else 0.995 if gap(0.995) <= 0 else optimize.brentq(gap, 0, 0.995, xtol=1e-3)


def base_values(equation: Equation) -> tuple[Floats, Floats]:
    """For today's subscribers: their mean value over their last twelve months, and their extra cost now."""
    sample = equation.specification.sample
    months, current = sample.months, sample.current
    recent = months.start > sample.today - 365
    total, count = (
        np.bincount(months.customer[recent], part, sample.customers) for part in (equation.value[recent], None)
    )
    owner = months.customer[current]
    return total[owner] / count[owner], equation.extra_cost[current]


def passing_variance(equation: Equation) -> float:
    """Of a customer's value from month to month in the last year. The year ahead has weather and seasons too."""
    sample = equation.specification.sample
    recent = sample.months.is_choice & (sample.months.start > sample.today - 365)
    customer, value = sample.months.customer[recent], equation.value[recent]
    count = np.bincount(customer)
    gaps = value - (np.bincount(customer, value) / np.maximum(count, 1))[customer]
    return float(gaps @ gaps / max(len(gaps), 1))


def against(point: tuple[Floats, Floats], equation: Equation, weights: Floats) -> list[float]:
    """A bootstrap draw as `Numbers`."""
    (value, cost), (drawn, drawn_cost) = point, base_values(equation)
    stretch, offset = 1.0, 0.0
    if len(value):
        stretch = np.mean((value - value.mean()) * drawn) / value.var() if value.var() > 1e-12 else 1.0
        offset = drawn.mean() - stretch * value.mean()
    cost_factor = float(cost @ drawn_cost / (cost @ cost)) if cost.any() else 1.0
    lasting, memory = persistence(equation, weights), equation.choices.memory
    return [equation.slope, lasting, stretch, offset, cost_factor, memory, passing_variance(equation)]


def pack(equation: Equation, usage: Floats, draws: list[list[float]]) -> dict[str, Any]:
    sample, (value, cost) = equation.specification.sample, base_values(equation)
    owner = sample.months.customer[sample.current]
    base = {"customer_id": sample.ids[owner], "value": value, "cost": cost, "usage": usage[owner]}
    offers = sample.offers
    base["price"], base["offer"] = offers.listed[sample.current], offers.of_month[sample.current]
    cells = pd.DataFrame(base).groupby(["offer", "price"])
    base["cell"], base["cell_size"] = cells.ngroup(), cells["value"].transform("size")
    return {
        "plan_id": offers.plans[0],
        "offers": [
            {"plan_id": plan, "segment": name if at else "all", "price": float(price)}
            for at, (plan, name, price) in enumerate(zip(offers.plans, offers.names, offers.prices, strict=True))
        ],
        "price": sample.price,
        "months": np.unique(sample.months.calendar[sample.months.is_choice]).tolist(),
        "base": {name: values.tolist() for name, values in base.items()},
        "point": [
            equation.slope,
            persistence(equation, np.ones(sample.customers)),
            1.0,
            0.0,
            1.0,
            equation.choices.memory,
            passing_variance(equation),
        ],
        "draws": draws,
    }


@once_per_fit
def offers_of(fit: Fit) -> pd.DataFrame:
    """Each offer's plan_id, segment and price, and its plan's fee. Earlier releases stored only the main one."""
    state = fit.fitted_state()
    main = {"plan_id": state["plan_id"], "segment": "all", "price": state["price"]}
    offers = pd.DataFrame(state.get("offers", [main]))
    return offers.assign(fee=offers.groupby("plan_id")["price"].transform("first"))


def fees_of(fit: Fit) -> dict[str, float]:
    """Today's, of every plan that it knows. One that is sold by the month has its monthly fee."""
    offers = offers_of(fit)
    monthly = dict(zip(offers["plan_id"], offers["fee"], strict=True))
    return monthly | fit.state.get("renewals", {}).get("fees", {}) | monthly


def new_prices(offers: pd.DataFrame, scenario: Scenario) -> Floats:
    """By offer, relative to today's, or NaN if it stays. A plan's other currencies move in proportion to its fee."""
    return (
        np.array([scenario.changes(plan).get("fee", np.nan) for plan in offers["plan_id"]]) / offers["fee"].to_numpy()
    )


def why_not(fit: Fit, scenario: Scenario) -> str | None:
    """Why the model cannot express a scenario, if it cannot."""
    plans = list(fees_of(fit))
    if scenario.alerts or scenario.has_promotion:
        return "Its plan has no allowance, so it knows nothing of alerts or promotions."
    if any(change.plan_id not in plans or change.drop or set(change.terms) - {"fee"} for change in scenario.plans):
        return f"It can change only the fee of the plan {' or '.join(plans)}."
    return "It cannot value a free plan." if any(scenario.changes(plan).get("fee") == 0 for plan in plans) else None


def numbers_of(fit: Fit, draw: int | None) -> Numbers:
    state = fit.fitted_state()
    require_draw(draw, len(state["draws"]))
    return Numbers(*(state["point"] if draw is None else state["draws"][draw]))


def renewal_of(fit: Fit, kind: int, draw: int | None) -> Renewal:
    numbers, row = numbers_of(fit, draw), 0 if draw is None else draw + 1
    return Renewal.of(fit.state["renewals"], kind, row, numbers.slope, numbers.correlation, numbers.memory)


def evaluate(fit: Fit, scenario: Scenario, draw: int | None = None, *, every: int = 1) -> pd.DataFrame:
    """For each of today's subscribers (or each `every`-th), the mean month of the year from their next renewal.

    Leavers are zero. Tastes persist, so those who subscribe today are likelier than others to stay. Revenue is at list
    prices. Those on longer cycles come last, and count as using what the monthly ones do.
    """
    require_expressible(fit.model, scenario, why_not(fit, scenario))
    found = monthly(fit, scenario, draw, every)[MEASURES]
    return pd.concat([found, _renewing(fit, scenario, draw, every)]) if "renewals" in fit.state else found


@once_per_fit
def base_of(fit: Fit) -> dict[str, np.ndarray]:
    """The stored columns of today's monthly subscribers."""
    return {name: np.array(values) for name, values in fit.fitted_state()["base"].items()}


def monthly(fit: Fit, scenario: Scenario, draw: int | None, every: int = 1) -> pd.DataFrame:
    """With the measures: the `offer` held, its `list_price` then, and for movers the log rise that decides leaving."""
    columns = monthly_columns(fit, new_prices(offers_of(fit), scenario), draw, every)
    return pd.DataFrame(columns, pd.Index(base_of(fit)["customer_id"][::every], name="customer_id"))


def monthly_columns(fit: Fit, changed: Floats, draw: int | None, every: int) -> dict[str, np.ndarray]:
    """`monthly` at the `changed` prices of `new_prices`, without a table, which would cost more than the draw does."""
    state, numbers = fit.fitted_state(), numbers_of(fit, draw)
    base = {name: values[::every] for name, values in base_of(fit).items()}
    scale = 1 / np.sqrt(1 + numbers.passing_variance)
    slope, correlation = numbers.slope * scale, numbers.correlation * scale**2
    value, extra = (numbers.offset + numbers.stretch * base["value"]) * scale, numbers.cost_factor * base["cost"]
    listed, offer = offers_of(fit)["price"].to_numpy(), base.get("offer", np.zeros(len(value))).astype(int)
    today, price = listed[offer], np.where(np.isnan(changed[offer]), base["price"], changed[offer])
    cost_now, cost = (np.maximum(each + extra, 1e-6) for each in (base["price"], price))
    now, luck = value - slope * np.log(cost_now), np.ones(len(value))
    if draw is not None and "cell" in base and len(now):
        # These customers' own lasting tastes are unseen, and a few hundred need not have the usual ones.
        z = np.random.default_rng([draw, 17]).normal(size=base["cell"].max() + 1)[base["cell"]]
        luck += z * staying.response_spread(now.mean(), correlation) / np.sqrt(base["cell_size"])
    first_year = slope * first_year_share(numbers.memory)
    then = now - first_year * luck * np.log(cost / cost_now)
    stays, keeping = staying.stays(then, now, correlation), np.full(len(value), np.nan)
    revenue = stays * price * today
    surplus = (staying.worth(value, then, now, correlation, slope) - cost * stays) * today
    for at, origin in enumerate(state.get("moves", {}).get("origins", ())):
        if not (rows := offer == origin).any():
            continue
        before, after = (np.tile(each, (rows.sum(), 1)) for each in (listed, listed * np.nan_to_num(changed, nan=1)))
        before[:, origin], after[:, origin] = (base["price"] * today)[rows], (price * today)[rows]
        own, drawn = now[rows], state["moves"]["draws"][0 if draw is None else draw + 1]
        usual, dearer = (staying.stays(own - first_year * rise, own, correlation) for rise in (0, _RISE))
        steepness = np.ptp(special.ndtri(np.clip([usual.mean(), dearer.mean()], 1e-9, 1 - 1e-9))) / _RISE
        steepness *= np.sign(slope) * luck[rows]
        held, keeping[rows] = moves.holdings(drawn, at, origin, before, after, steepness)
        stays[rows], revenue[rows] = held.sum(axis=1), (held * after).sum(axis=1)
        unchanged = staying.worth(value[rows], own, own, correlation, slope) - cost_now[rows] * usual
        midway = (held + moves.holdings(drawn, at, origin, before, before, steepness)[0]) / 2
        surplus[rows] = unchanged * today[rows] - (midway * (after - before)).sum(axis=1)
    measures = dict(zip(MEASURES, (stays, stays * base["usage"], revenue, np.zeros(len(stays)), surplus), strict=True))
    return measures | {"offer": offer, "list_price": price * today, "keeping": keeping}


def _renewing(fit: Fit, scenario: Scenario, draw: int | None, every: int) -> pd.DataFrame:
    packed, fees, sold_monthly = fit.state["renewals"], fees_of(fit), set(offers_of(fit)["plan_id"])
    base = {name: np.array(values[::every]) for name, values in packed["base"].items()}
    stays, revenue, surplus = np.zeros((3, len(base["kind"])))
    for at, kind in enumerate(packed["kinds"]):
        rows, plan_id = base["kind"] == at, kind["plan_id"]
        price = base["price"][rows]
        # As `rebill` has it: on a monthly plan they keep their ratio to its fee. Otherwise an older price is replaced.
        scaled = price if plan_id in sold_monthly else base["offer_price"][rows]
        fee = scenario.changes(plan_id).get("fee")
        new = price if fee is None else scaled * fee / fees[plan_id]
        stays[rows], gained = renewal_of(fit, at, draw).under(new / price)
        revenue[rows], surplus[rows] = stays[rows] * new / kind["months"], gained * price / kind["months"]
    usage = stays * np.mean(fit.state["base"]["usage"] or [0.0])
    measures = dict(zip(MEASURES, (stays, usage, revenue, 0.0, surplus), strict=True))
    return pd.DataFrame(measures, pd.Index(base["customer_id"], name="customer_id"))
