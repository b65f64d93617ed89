"""Answer each scenario with `rebill` and with every stored fit that can express it."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from subs_platform.inputs.schemas import CLEAN, CYCLES
from subs_platform.marts import bills, fits
from subs_platform.marts.schemas import SCENARIO_GAPS, SCENARIO_RESULTS
from subs_platform.models import Fit, flat_rate
from subs_platform.models.bootstrap import interval
from subs_platform.models.flat_rate.outlook import why_not
from subs_platform.settings import Settings
from subs_platform.store import Connection, Store, empty
from subs_platform.tariffs import Scenario, rebill
from subs_platform.tariffs.scenarios import CURRENT

_SAMPLED = 2000  # customers on whom the draws are evaluated


def write_scenarios(con: Connection, settings: Settings, store: Store) -> None:
    store.show(con, CYCLES, CLEAN["plans"], CLEAN["billing"])
    base, menu, fit = bills.todays_base(con), bills.todays_menu(con), fits.current_fit(store, "flat_rate")
    outcomes: dict[tuple[str, str], pd.DataFrame] = {}
    gaps = []
    for scenario in (Scenario(name=CURRENT), *settings.scenario):
        if base.empty:
            gaps.append((scenario.name, "rebill", "Billing shows no running subscription."))
            continue
        replayed = rebill(base, menu, scenario)
        outcomes[scenario.name, "rebill"] = _per_customer(replayed, base).to_frame().T
        if added := [change.plan_id for change in scenario.plans if change.plan_id not in menu]:
            gaps.append(
                (scenario.name, "rebill", f"{added[0]} is a new plan, and without a response nobody moves to it.")
            )
        elif replayed["revenue"].isna().any():
            gaps.append(
                (scenario.name, "rebill", "Revenue needs every price, and a whole cycle of usage under an allowance.")
            )
        if reason := why_not(fit, scenario) if fit.state else fit.reason:
            gaps.append((scenario.name, fit.model, reason))
        else:
            outcomes[scenario.name, fit.model] = _with_response(fit, scenario, base, replayed)
    frames = {
        SCENARIO_RESULTS: pd.DataFrame(_summaries(outcomes), columns=SCENARIO_RESULTS.names),
        SCENARIO_GAPS: pd.DataFrame([gap for gap in gaps if gap[0] != CURRENT], columns=SCENARIO_GAPS.names),
    }
    for table, frame in frames.items():
        con.register("found", frame)
        store.write(con, table, "from found" if len(frame) else empty(table))


def _per_customer(outcomes: pd.DataFrame, base: pd.DataFrame) -> pd.Series:
    """A customer with two subscriptions is one member of the base."""
    shares = outcomes["subscribers"] / base.groupby("customer_id")["customer_id"].transform("size")
    return outcomes.assign(subscribers=shares).sum(skipna=False) / base["customer_id"].nunique()


def _with_response(fit: Fit, scenario: Scenario, base: pd.DataFrame, replayed: pd.DataFrame) -> pd.DataFrame:
    """The estimate, then a row per draw. Customers of other plans are unaffected, and are replayed."""
    point = flat_rate.evaluate(fit, scenario)
    is_modelled = base["customer_id"].isin(point.index)
    is_covered = is_modelled | (
        (base["plan_id"] == fit.state["plan_id"]) & (base["terms"].map(lambda plan: plan.cycle == "month"))
    )
    listed = point["revenue"] / point["subscribers"].clip(lower=1e-300)
    # Discounts and seats: what each would pay in full, over the list price that the model knows.
    factor = replayed["revenue"][is_modelled].set_axis(base["customer_id"][is_modelled]) / listed

    def mean(outcomes: pd.DataFrame) -> pd.Series:
        return outcomes.assign(revenue=outcomes["revenue"] * factor.reindex(outcomes.index)).mean()

    every = len(point) // _SAMPLED + 1
    draws = [mean(flat_rate.evaluate(fit, scenario, draw, every=every)) for draw in range(len(fit.draws))]
    centre, sampled = mean(point), mean(point[::every])
    covered = pd.DataFrame([centre, *(draw - sampled + centre for draw in draws)])
    others = _per_customer(replayed.mul(~is_covered, axis=0).where(~is_covered, 0.0, axis=0), base)
    others["consumer_surplus"] = 0.0 if is_covered.all() else np.nan
    return covered * (1 - others["subscribers"]) + others


def _summaries(outcomes: dict[tuple[str, str], pd.DataFrame]) -> Iterator[tuple[object, ...]]:
    for (scenario, model), table in outcomes.items():
        for measure, column in table.items():
            values = column.to_numpy(float)
            changes = values - outcomes[CURRENT, model][measure].to_numpy(float)
            if np.isfinite(values[0]):
                level, change = (
                    (series[0], *map(float, interval(series[0], series[1:]))) for series in (values, changes)
                )
                yield scenario, model, measure, *level, *change
