"""Answer each scenario with `rebill` and with every stored fit that can express it."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from subs_platform.inputs.schemas import CLEAN, CYCLES
from subs_platform.marts import bills, fits
from subs_platform.marts.blending import per_customer
from subs_platform.marts.glue import DEMAND_MODELS, GLUE
from subs_platform.marts.schemas import SCENARIO_GAPS, SCENARIO_MARTS, SCENARIO_PAYBACK, SCENARIO_RESULTS
from subs_platform.models.arrays import Map
from subs_platform.models.bootstrap import interval
from subs_platform.settings import Pricing, Settings
from subs_platform.store import Connection, Store, empty
from subs_platform.tariffs import Menu, Scenario, rebill
from subs_platform.tariffs.scenarios import CURRENT

_Outcomes = dict[tuple[str, str], pd.DataFrame]  # by scenario and model: the estimate, then a row per draw


def write_scenarios(con: Connection, settings: Settings, store: Store, map: Map) -> None:
    store.show(con, CYCLES, CLEAN["plans"], CLEAN["billing"])
    menu = bills.todays_menu(con)
    base, fitted = bills.todays_base(con, menu), [fits.current_fit(store, name) for name in DEMAND_MODELS]
    outcomes: _Outcomes = {}
    gaps = []
    frames: dict[str, list[pd.DataFrame]] = {table.name: [] for table in SCENARIO_MARTS}
    for scenario in (Scenario(name=CURRENT), *settings.scenario):
        if base.empty:
            gaps.append((scenario.name, "rebill", "Billing shows no running subscription."))
            continue
        replayed = rebill(base, menu, scenario)
        if not (scenario.alerts or scenario.month_end_pass):
            outcomes[scenario.name, "rebill"] = per_customer(replayed, base).to_frame().T
        if reason := _rebill_gap(scenario, menu, replayed):
            gaps.append((scenario.name, "rebill", reason))
        for fit in fitted:
            glue = GLUE[fit.model]
            if reason := glue.why_not(fit, scenario) if fit.state else fit.reason:
                gaps.append((scenario.name, fit.model, reason))
                continue
            outcomes[scenario.name, fit.model] = glue.answer(fit, scenario, base, replayed, map)
            for name, rows in glue.details(fit, scenario, settings).items() if hasattr(glue, "details") else ():
                frames[name].append(rows.assign(scenario=scenario.name, model=fit.model))
    outcomes = {key: _with_profit(table, settings.pricing) for key, table in outcomes.items()}
    for table, found in (
        (SCENARIO_RESULTS, _summaries(outcomes)),
        (SCENARIO_GAPS, [gap for gap in gaps if gap[0] != CURRENT]),
        (SCENARIO_PAYBACK, _paybacks(outcomes, {each.name: each.capital_cost for each in settings.scenario})),
    ):
        frames[table.name].append(pd.DataFrame(found, columns=table.names))
    for table in SCENARIO_MARTS:
        if any(len(frame) for frame in frames[table.name]):
            con.register(f"found_{table.name}", pd.concat(frames[table.name]))
            store.write(con, table, f"from found_{table.name}")
        else:
            store.write(con, table, empty(table))


def _rebill_gap(scenario: Scenario, menu: Menu, replayed: pd.DataFrame) -> str | None:
    if scenario.alerts or scenario.month_end_pass:
        return "An alert or a pass does nothing unless customers respond to it."
    if any(change.provider for change in scenario.plans):
        return "Without a response, rivals' plans make no difference."
    if added := [change.plan_id for change in scenario.plans if change.plan_id not in menu]:
        return f"{added[0]} is a new plan, and without a response nobody moves to it."
    if replayed["revenue"].isna().any():
        return "Revenue needs every price, and a whole cycle of usage under an allowance."
    return None


def _with_profit(table: pd.DataFrame, pricing: Pricing) -> pd.DataFrame:
    if pricing.cost_per_customer is None or pricing.cost_per_unit is None:
        return table
    of_usage = pricing.cost_per_unit * table["usage"] if pricing.cost_per_unit else 0.0  # usage may be unknown
    return table.assign(profit=table["revenue"] - pricing.cost_per_customer * table["subscribers"] - of_usage)


def _summaries(outcomes: _Outcomes) -> Iterator[tuple[object, ...]]:
    for (scenario, model), table in outcomes.items():
        today = outcomes[CURRENT, model].reindex(columns=table.columns, fill_value=0.0)  # which has no take-up
        for measure, column in table.items():
            values = column.to_numpy(float)
            changes = values - today[measure].to_numpy(float)
            if np.isfinite(values[0]):
                level, change = (
                    (series[0], *map(float, interval(series[0], series[1:]))) for series in (values, changes)
                )
                yield scenario, model, measure, *level, *change


def _paybacks(outcomes: _Outcomes, capital_costs: dict[str, float | None]) -> Iterator[tuple[object, ...]]:
    for (scenario, model), table in outcomes.items():
        if not (cost := capital_costs.get(scenario)) or "consumer_surplus" not in table:
            continue
        change = table - outcomes[CURRENT, model]
        private = change["profit" if "profit" in table else "revenue"].to_numpy(float)
        for kind, gain in (("private", private), ("social", private + change["consumer_surplus"].to_numpy(float))):
            if np.isfinite(gain[0]):
                least, most = interval(gain[0], gain[1:])
                yield (
                    scenario,
                    model,
                    kind,
                    *(cost / float(each) if each > 0 else None for each in (gain[0], most, least)),
                )
