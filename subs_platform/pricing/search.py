"""Find the best menu within the user's limits, and judge it on draws that the search did not see."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from subs_platform.estimation.bootstrap import interval
from subs_platform.pricing import limits
from subs_platform.pricing.advisers import REBILL, RECOMMENDED
from subs_platform.pricing.desk import Desk, difference
from subs_platform.pricing.gains import gain, value_change
from subs_platform.pricing.sketching import Sketch, Trial
from subs_platform.pricing.space import BEST, Point, Space
from subs_platform.tariffs import Scenario

MOST_PLANS = 500
_BUDGET, _FINALISTS = 200, 3  # menus
_ROLLOUT_BUDGET = 40
_LEAPS = (-1, -0.35, 0.35, 1)  # shares of each knob's range


@dataclass(frozen=True, eq=False)
class Recommendation:
    """`decision` is change, keep or cannot_tell. `tables` has its rows of the marts, by table name."""

    decision: str
    reason: str
    scenario: Scenario | None = None
    tables: dict[str, pd.DataFrame] = field(default_factory=dict, repr=False)

    @property
    def knows_fees(self) -> bool:
        """Whether the data tell which way a fee a tenth higher would go."""
        curve = self.tables.get("price_curve", pd.DataFrame())
        rise = curve.query("term == 'fee' and factor == 1.1") if len(curve) else curve
        return len(rise) > 0 and not (rise["gain_lower"] < 0).all() & (rise["gain_upper"] > 0).all()


def _search(space: Space, margin: float) -> list[Trial]:
    """Every menu tried: for everyone at once, and then from the best of those with each other roll-out."""
    tried = _explore(space, {}, space.start(), margin, _BUDGET)
    best, trials = max(tried, key=lambda point: tried[point].score(None)), list(tried.values())
    for rollout in space.rollouts(tried[best].scenario):
        trials += _explore(space, rollout, best, margin, _ROLLOUT_BUDGET).values()
    return trials


def _explore(space: Space, rollout: dict[str, Any], origin: Point, margin: float, most: int) -> dict[Point, Trial]:
    """If the best is within `margin` spreads of a loss, a second climb keeps to safe ones."""
    tried: dict[Point, Trial] = {}
    for least, budget in ((None, most), (margin, 2 * most)):

        def score(point: Point, least: float | None = least, budget: int = budget) -> float:
            if point not in tried and len(tried) < budget:
                tried[point] = space.sketch.trial(space.scenario(point, rollout))
            return tried[point].score(least) if point in tried else -np.inf

        # Customers on other fees than today's make the gain dip near it, and a climb alone would stay there.
        leaps = [space.step(origin, move, share) for move in space.moves()[:1] for share in _LEAPS]
        best = _climb(space, max([origin, *leaps, *tried], key=score), score)
        for part in np.round(np.linspace(space.start(), best, 9)).astype(int).tolist():  # to fill the frontier
            score(tuple(part), budget=3 * most)
        if tried[best].gain >= margin * tried[best].spread:
            break
    return tried


def _climb(space: Space, best: Point, score: Callable[[Point], float]) -> Point:
    """A pattern search with shrinking steps."""
    for share in (0.25, 0.25, 0.125, 0.125, 0.06, 0.06):
        for move in space.moves():
            for way in (share, -share):
                before = best
                while score(step := space.step(best, move, way)) > score(best):
                    best = step
                if best != before:
                    break
    return best


def _finalists(trials: list[Trial], margin: float) -> Iterator[Trial]:
    """The best that looks safe enough, and then ever safer ones."""
    while safe := [each for each in trials if each.is_allowed and each.gain > max(margin * each.spread, 0)]:
        yield (best := max(safe, key=lambda each: round(each.gain, 9)))  # of equals, the first is the plainest
        trials, margin = [each for each in safe if each is not best], margin + 1


def recommend(desk: Desk) -> Recommendation:
    """The menu that maximises `desk.pricing.objective` within its limits, unless today's is as good."""
    limits.require_feasible(desk.pricing, desk.menu)
    if desk.base.empty:
        return _undecided("There is no billing with running subscriptions, so no price can be weighed.")
    if not desk._believed:
        return _undecided(desk.reason)
    if len(desk.menu) > MOST_PLANS:
        return _undecided(
            f"There are {len(desk.menu):,} plans, and a search takes up to {MOST_PLANS}. Merge some in billing."
        )
    if desk.pricing.objective == "customer_value" and desk.forecast is None:
        return _undecided("Customer value needs a lifetime, and too few customers have been seen to leave.")
    money = "revenue" if desk.pricing.objective == "revenue" else "profit"
    if not np.isfinite(desk._measures_today(REBILL)[money]).all():
        return _undecided(f"Today's {desk.pricing.objective} is unknown, as some prices or usage are missing.")
    if not (space := next((space for space in map(Space.of, _sketches(desk)) if space.knobs), None)):
        return _undecided(f"No model that is believed can weigh a change to the terms that may change. {desk.reason}")
    sketch = space.sketch
    reason = desk.reason if sketch.leader == desk._believed[0] else sketch.lead.grounds
    if not sketch.lead.sees_leaving and not sketch.rollout:
        reason += (
            " Nothing shows who would leave, so fees were left alone, and bills rise only within max_bill_increase."
        )
    if sketch.rollout:
        reason += " Nothing shows how today's customers take a rise, so they are spared any."
    margin = -special.ndtri(desk.pricing.max_chance_of_loss)
    trials = _search(space, margin)
    tables = {"price_frontier": _frontier(trials), "price_curve": sketch.curve()}
    for _, trial in zip(range(_FINALISTS), _finalists(trials, margin), strict=False):
        if found := _judged(desk, sketch, trial.scenario):
            return _decided(sketch, "change", reason, trial.scenario, found, tables)
    if any(each.is_allowed and each.gain > 1e-9 for each in trials):
        why = f"No menu within the limits is {1 - desk.pricing.max_chance_of_loss:.0%} sure to do better than today's."
    else:
        why = "No menu within the limits does better than today's."
    names = ("gain", "gain_lower", "gain_upper", "total_gain", "chance_of_loss", "churn", "largest_bill_increase")
    return _decided(sketch, "keep", f"{why} {reason}", Scenario(name=BEST), dict.fromkeys(names, 0.0), tables)


def _sketches(desk: Desk) -> Iterator[Sketch]:
    """Led by the best evidence first. Prices for new customers alone come last, as they need sign-ups and no more."""
    leaders = list({desk._kind(name): name for name in reversed(desk._believed)}.values())[::-1]
    yield from (Sketch(desk, name) for name in leaders)
    if desk.forecast:
        yield from (
            Sketch(desk, name, for_new=True) for name in leaders if getattr(desk.advisers[name], "knows_signups", False)
        )


def _undecided(reason: str) -> Recommendation:
    return Recommendation(
        "cannot_tell", reason, None, {"recommendation": pd.DataFrame([{"decision": "cannot_tell", "reason": reason}])}
    )


def _judged(desk: Desk, sketch: Sketch, scenario: Scenario) -> dict[str, Any] | None:
    """On the whole base and the later draws. None if the menu fails there."""
    pricing, found = desk.pricing, desk.outcome(scenario, list(sketch.weights))
    if not found.course:
        return None
    today, then = found.today[RECOMMENDED], found.then[RECOMMENDED]
    whole, churn = gain(desk, found.course, sketch.members), 1 - then["subscribers"][0] / today["subscribers"][0]
    # Draws beyond a model's own repeat its first ones, which the search has seen.
    count = len(then) - 1
    is_fresh = np.arange(len(whole.total) - 1) % max(count, 1) >= sketch.draws
    total, fresh, rise = whole.total[0], whole.total[1:][is_fresh], desk.largest_rise(found.replayed)
    chance = float(np.mean(fresh < 0)) if len(fresh) else np.nan
    if not total > 0 or chance > pricing.max_chance_of_loss or sketch.excess(churn, rise) > 0:
        return None
    lower, upper = map(float, interval(total, whole.total[1:]))
    money = "revenue" if pricing.objective == "revenue" else "profit"
    told = {
        "gain": total / whole.scale,
        "gain_lower": lower / whole.scale,
        "gain_upper": upper / whole.scale,
        "total_gain": total,
        "total_gain_lower": lower,
        "total_gain_upper": upper,
        **{f"{part}_gain": each[0] for part, each in whole.parts.items()},
        "value_change": np.nan if (value := value_change(desk, found.course)) is None else value[0],
        "signups": found.signups if desk.forecast else "Sign-ups are not counted, as there is no forecast of them.",
        "chance_of_loss": chance,
        "churn": churn,
        "largest_bill_increase": rise,
        "break_even_churn": difference(then, today)[money][0] / then[money][0] if then[money][0] > 0 else np.nan,
    }
    return told | {"sees_leaving": all(desk.advisers[model].sees_leaving for model in found.weights)}


def _decided(
    sketch: Sketch,
    decision: str,
    reason: str,
    scenario: Scenario,
    found: dict[str, Any],
    tables: dict[str, pd.DataFrame],
) -> Recommendation:
    desk, lead, rows = sketch.whole, sketch.lead, []
    for plan in scenario.menu(desk.menu).values():
        today, changed = desk.menu[plan.plan_id], scenario.changes(plan.plan_id)
        ends = {
            term: limits.choices(desk.pricing, today, term, lead.search_range)
            for term in limits.TERMS
            if term in changed
        }
        is_at_limit = any(changed[term] in (values[0], values[-1]) for term, values in ends.items())
        flags = {"extrapolated": not lead.supports(today, plan), "is_at_limit": is_at_limit}
        rows.append(plan.model_dump(include={"plan_id", *limits.TERMS}) | flags)
    shared = {"objective": desk.pricing.objective} | found
    prices = pd.DataFrame(rows).assign(model=RECOMMENDED, segment="all", **shared)
    summary = shared | {
        "decision": decision,
        "reason": reason,
        "caveat": lead.caveat,
        "evidence": desk._kind(sketch.leader).name.lower(),
        "horizon_months": desk.pricing.horizon_months,
        "customers": desk.base["customer_id"].nunique(),
        "extrapolated": bool(prices["extrapolated"].any() or scenario.month_end_pass),
        "scenario": scenario.model_dump_json(exclude_none=True),
    }
    return Recommendation(
        decision,
        reason,
        scenario,
        tables | {"recommendation": pd.DataFrame([summary]), "counterfactual_prices": prices},
    )


def _frontier(trials: list[Trial]) -> pd.DataFrame:
    """The menus tried that no other beats on both gain and churn."""
    rows, most = [], -np.inf
    for each in sorted(trials, key=lambda each: (round(each.churn, 9), -each.gain)):
        if each.gain > most:
            most = each.gain
            menu = each.scenario.model_dump_json(exclude_none=True)
            rows.append((each.churn, each.gain, each.chance_of_loss, each.is_allowed, menu))
    return pd.DataFrame(rows, columns=["churn", "gain", "chance_of_loss", "is_allowed", "scenario"])
