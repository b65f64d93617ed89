"""What a scenario does to today's base, from a stored fit."""

from collections.abc import Iterator
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from subs_platform.estimation.answering import require_expressible
from subs_platform.estimation.arrays import Floats, Ints, Map
from subs_platform.estimation.bootstrap import interval
from subs_platform.estimation.result import Fit
from subs_platform.models.bill_shock.data import NAME
from subs_platform.models.bill_shock.offers import obstacle
from subs_platform.models.bill_shock.outcome_kernels import OVERAGE, REVENUE, SURPLUS, USAGE
from subs_platform.models.bill_shock.parameters import Parameters
from subs_platform.models.bill_shock.projection import MEASURES, NO_PLAN, Shop, base_paths, coarse
from subs_platform.models.bill_shock.state import State, state_of
from subs_platform.tariffs import Plan, Scenario
from subs_platform.tariffs.scenarios import CURRENT

_PATHS, _BLOCK, _SAMPLED = 60_000, 10_000, 512  # for the estimate, in one task, and for each parameter draw
_BLIND_RISE = 1.5
EVERYONE = "(all)"
_Run = tuple[Ints, Floats, Floats]  # customers, their measures, and where they end
_LATEST: WeakKeyDictionary[Fit, tuple[Scenario, list[_Run]]] = WeakKeyDictionary()  # `means` and `switching` share it


def why_not(fit: Fit, scenario: Scenario) -> str | None:
    """Why the model cannot express a scenario, if it cannot."""
    return _why_not(state_of(fit), scenario)


def _why_not(state: State, scenario: Scenario) -> str | None:
    if scenario.has_promotion:
        return "Its customers do not track their balance, so it cannot value an offer made within the cycle."
    if not state.customer_id:
        return "It covers none of today's subscribers."
    today, changed = {(plan.provider, plan.plan_id): plan for plan in state.plans}, scenario.menu(state.menu)
    plans = {(plan.provider, plan.plan_id): plan for plan in (*changed.values(), *scenario.rivals(state.rivals))}
    for change in scenario.plans:
        key = change.provider, change.plan_id
        if change.provider and not (state.structure.leaving and state.rivals):
            return "The data do not show how rivals' prices move customers."
        if fault := _fault(state, today.get(key), plans.get(key)):
            return f"The plan {change.plan_id} {fault}."
    is_empty = any(all(map(obstacle, menu.values())) for menu in (changed, state.menu))
    return "The menu has no plan that it can express." if is_empty else None


def _fault(state: State, before: Plan | None, after: Plan | None) -> str | None:
    for plan in (before, after):
        if plan and (wrong := obstacle(plan)):
            return f"{wrong}, which the model cannot express"
    if after is None:
        return None
    like = [before] if before else state.plans
    if not state.structure.bands and after.free_off_peak not in {plan.free_off_peak for plan in like}:
        return "changes what is free off-peak, and the fit has one band"
    if not state.structure.networks and after.free_in_network not in {plan.free_in_network for plan in like}:
        return "changes what is free in the network, and the fit does not tell networks apart"
    if after.speed not in {None, *(plan.speed for plan in like)}:
        return "changes speed, which the model does not value"
    if not state.structure.leaving and before and after.fee > _BLIND_RISE * before.fee:
        return "costs over half as much again, and the data do not show how many would leave over price"
    return None


def _shop(state: State, scenario: Scenario) -> Shop:
    require_expressible(NAME, scenario, _why_not(state, scenario))
    return Shop.of(state, scenario)


def _blocks(state: State) -> Iterator[tuple[Ints, int, int]]:
    """Customers, the paths for each, and a seed. Paths are the same under every scenario and draw."""
    count = len(state.customer_id)
    each = 2 ** int(np.log2(np.clip(_PATHS // count, 2, 256)))
    for index, first in enumerate(range(0, count, _BLOCK // each)):
        yield np.arange(first, min(first + _BLOCK // each, count)), each, state.seed + index


def _by_customer(state: State, shop: Shop, p: Parameters, map: Map) -> tuple[Floats, Floats]:
    def block(task: tuple[Ints, int, int]) -> tuple[Floats, Floats]:
        customers, each, seed = task
        who = np.repeat(customers, each)
        found = shop.project(p, state.grid, base_paths(state, p, who, seed), state.held[who])
        return found.measures.T.reshape(len(customers), each, -1).mean(1), found.ends_on.reshape(
            len(customers), each, -1
        ).mean(1)

    measures, ends_on = zip(*map(block, _blocks(state)), strict=True)
    return np.concatenate(measures), np.concatenate(ends_on)


def _destinations(state: State, shop: Shop, ends_on: Floats, held: Ints) -> tuple[list[str], Floats]:
    """Join the slot of the plan held with that plan's other versions."""
    held_names, others = [plan.plan_id for plan in state.versions], [*shop.on_sale, *shop.rival_names, NO_PLAN]
    names = list(dict.fromkeys([*held_names, *others]))
    chances = ends_on[:, 1:] @ np.eye(len(names))[[names.index(name) for name in others]]
    chances[np.arange(len(held)), np.array([names.index(name) for name in held_names])[held]] += ends_on[:, 0]
    return names, chances


def evaluate(fit: Fit, scenario: Scenario, draw: int | None = None, *, map: Map = map) -> pd.DataFrame:
    """For each of today's subscribers, the mean month of the next year, leavers being zero.

    Revenue is at list prices, and surplus by true tastes. `to_plan` is where each is likeliest to be after a year.
    """
    shop = _shop(state := state_of(fit), scenario)
    measures, ends_on = _by_customer(state, shop, state.parameters(draw), map)
    names, chances = _destinations(state, shop, ends_on, state.held)
    table = pd.DataFrame(measures, pd.Index(state.customer_id, name="customer_id"), MEASURES)
    return table.assign(from_plan=_plan_ids(state), to_plan=np.array(names)[chances.argmax(1)])


def base_mean(state: State, scenario: Scenario) -> pd.Series:
    """The mean of `evaluate`'s measures at the state's own parameters."""
    return pd.Series(_by_customer(state, _shop(state, scenario), state.point, map)[0].mean(0), MEASURES)


def _plan_ids(state: State) -> Floats:
    return np.array([plan.plan_id for plan in state.versions])[state.held]


def _runs(fit: Fit, scenario: Scenario, map: Map) -> list[_Run]:
    """The estimate for everyone, and then for a sample the estimate and each draw."""
    if (latest := _LATEST.get(fit)) and latest[0] == scenario:  # read once, as another thread may replace it
        return latest[1]
    shop = _shop(state := state_of(fit), scenario)
    count = len(state.held)
    some = np.argsort(state.held, kind="stable")[((np.arange(_SAMPLED) + 0.5) * count / _SAMPLED).astype(int)]

    def sampled(p: Parameters) -> _Run:
        found = shop.project(p, coarse(state.grid), base_paths(state, p, some, state.seed), state.held[some])
        return some, found.measures.T, found.ends_on

    runs = [
        (np.arange(count), *_by_customer(state, shop, state.point, map)),
        *map(sampled, [state.point, *state.draws]),
    ]
    _LATEST[fit] = scenario, runs
    return runs


def recentred(rows: list[Floats]) -> Floats:
    """Draws count as differences from the estimate in their sample."""
    return np.array(rows[1:]) - rows[1] + rows[0]


def means(fit: Fit, scenario: Scenario, paid_share: pd.Series | None = None, *, map: Map = map) -> pd.DataFrame:
    """The base's mean outcomes: the estimate, then a row per draw. Customers pay `paid_share` of the list fee."""
    ids = state_of(fit).customer_id
    discount = 1 - (pd.Series(1.0, ids) if paid_share is None else paid_share.reindex(ids).fillna(1)).to_numpy()
    rows = [
        measures.mean(0) + np.mean(discount[who] * (measures[:, 2] - measures[:, 3])) * np.array([0, 0, -1, 0, 1])
        for who, measures, _ in _runs(fit, scenario, map)
    ]
    return pd.DataFrame(recentred(rows), columns=MEASURES)


def switching(fit: Fit, scenario: Scenario, *, map: Map = map) -> pd.DataFrame:
    """Of those on each plan today, the share who are on each plan after a year."""
    shop = _shop(state := state_of(fit), scenario)
    origins, rows = sorted(set(plan_ids := _plan_ids(state))), []
    groups = np.array([np.ones(len(plan_ids)), *(plan_ids == name for name in origins)], float)
    for who, _, ends_on in _runs(fit, scenario, map):
        names, chances = _destinations(state, shop, ends_on, state.held[who])
        rows.append((groups[:, who] @ chances / np.maximum(groups[:, who].sum(1, keepdims=True), 1)).ravel())
    shares = recentred(rows).clip(0, 1)
    moves = pd.MultiIndex.from_product([[EVERYONE, *origins], names], names=["from_plan", "to_plan"]).to_frame(False)
    moves["share"], (moves["lower"], moves["upper"]) = shares[0], interval(shares[0], shares[1:])
    return moves[moves["share"] > 1e-6].reset_index(drop=True)


def advice(state: State, map: Map) -> pd.DataFrame:
    """Each subscriber's next month on the plan that they hold, and on the one that would truly serve them best."""
    shop, p = Shop.of(state, Scenario(name=CURRENT)), state.point

    def block(task: tuple[Ints, int, int]) -> Floats:
        customers, each, seed = task
        who = np.repeat(customers, max(4 * each, 64))  # one month costs a twelfth of a year
        found = shop.first_month(p, state.grid, base_paths(state, p, who, seed, months=1), state.held[who])
        found = np.concatenate([found, found[:, [OVERAGE]] > 0], axis=1)
        return found.reshape(*found.shape[:2], len(customers), -1).mean(-1)

    found, everyone = np.concatenate(list(map(block, _blocks(state))), axis=2), np.arange(len(state.held))
    surplus = np.where(np.arange(len(found))[:, None] == shop.twin[state.held], -np.inf, found[:, SURPLUS])
    best, own = surplus.argmax(0), found[0]
    return pd.DataFrame(
        {
            "customer_id": state.customer_id,
            "plan_id": _plan_ids(state),
            "expected_usage": own[USAGE],
            "overage_risk": own[-1],
            "expected_overage": own[OVERAGE],
            "best_plan": np.where(best == 0, _plan_ids(state), np.array(["", *shop.on_sale])[best]),
            "gain": surplus[best, everyone] - own[SURPLUS],
            "bill_change": found[best, REVENUE, everyone] - own[REVENUE],
        }
    )
