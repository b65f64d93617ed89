"""Fit the model and gather all that it found."""

import time
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from subs_platform.estimation.arrays import Map, fitting_arithmetic
from subs_platform.estimation.result import CannotFit, Fit
from subs_platform.models.customer_base import combination, holdout, insights, outlook, verdict
from subs_platform.models.customer_base import summaries as tables
from subs_platform.models.customer_base.data import NAME, Data, Options
from subs_platform.models.customer_base.estimation import Estimate, estimate, warm_up
from subs_platform.models.customer_base.evidence import Evidence, gather
from subs_platform.models.customer_base.months import month_name
from subs_platform.models.customer_base.projection import project
from subs_platform.models.customer_base.robust import allow_for_shocks

_TIED_NOTE = (
    "Disclosures cannot tell first-time from returning customers. Returning ones are assumed to leave as new ones "
    "do, former ones to come back at a steady rate, and early adopters to be no more loyal than late ones."
)


def fit(data: Data, options: Options | None = None, *, seed: int = 0, map: Map = map) -> Fit:
    """Estimate, test on past data and forecast. `map` may be a thread pool's; the result does not depend on it.

    Data that cannot support a fit gives a result with a status and no estimates. Wrong settings raise
    `InputError`.
    """
    options = options or Options()
    try:
        with fitting_arithmetic():
            return _fit(data, options, seed, map)
    except CannotFit as stop:
        return stop.as_fit(NAME)


def _fit(data: Data, options: Options, seed: int, map: Map) -> Fit:
    evidence = gather(data, options)
    warm_up(evidence.layout.tied)
    started = time.perf_counter()
    fitted = estimate(evidence, seed, options.integration_draws, map)
    seconds = time.perf_counter() - started

    past, failures = holdout.roll(data, options, evidence, seed, map)
    projection = project(evidence, fitted, options.horizon_months, map)
    forecast = combination.publish(evidence, projection, past)
    fitted = allow_for_shocks(evidence, fitted, map)
    scored = past[len(past) - min(options.holdout_origins, len(past)) :]
    record = holdout.record(scored, evidence)
    accuracy = holdout.scores(record)
    found = {
        "customer_flows": tables.customer_flows(evidence, projection, forecast),
        "customer_flow_variants": tables.flow_variants(evidence, projection, forecast),
        "forecast_holdout": record,
        "forecast_accuracy": accuracy,
    }
    if evidence.splits_flows:
        found["retention_curves"] = insights.retention_curves(evidence, fitted, map)
    untold = insights.untold(evidence, fitted)
    estimates = _estimates(evidence, fitted, untold)
    thetas = np.random.default_rng(seed).multivariate_normal(fitted.theta, fitted.covariance, options.bootstrap)
    if not options.bootstrap:
        estimates, found = (_points_only(estimates), {name: _points_only(table) for name, table in found.items()})

    integration_error = fitted.integration_error(evidence, map)
    notes = [*evidence.caveats.notes, *([_TIED_NOTE] if evidence.layout.tied else [])]
    if failures:
        notes.append(f"The model could not be fitted at {failures} past dates, which the holdout leaves out.")
    diagnostics = _diagnostics(evidence, fitted) | {
        "integration_error": integration_error,
        "untold_parameters": untold,
        "weights": {
            measure: dict(zip(combination.CANDIDATES, weights.tolist(), strict=True))
            for measure, weights in zip(tables.told_measures(evidence), forecast.weights, strict=False)
        },
        "shock_sizes": np.exp(projection.shock_sizes[:4]).tolist(),
        "shock_persistence": float(special.expit(projection.shock_sizes[4])),
    }
    return Fit(
        NAME,
        *verdict.judge(evidence, forecast, accuracy, len(scored), integration_error),
        seconds=seconds,
        estimates=estimates,
        draws=_draws(fitted, thetas).drop(columns=untold),
        tables=found,
        diagnostics=diagnostics,
        notes=tuple(notes),
        state=outlook.pack(evidence, fitted, thetas),
    )


def _estimates(evidence: Evidence, fitted: Estimate, untold: list[str]) -> pd.DataFrame:
    estimates = insights.parameter_estimates(fitted)
    estimates = insights.market_size(estimates[~estimates["parameter"].isin(untold)], evidence)
    if fitted.layout.selection:
        ratios = insights.panel_differences(evidence, fitted)
        told = [f"selection_{process}" not in untold for process in fitted.layout.processes]
        estimates = pd.concat([estimates, ratios[told]])
    return estimates.reset_index(drop=True)


def _draws(fitted: Estimate, thetas: np.ndarray) -> pd.DataFrame:
    layout = fitted.layout
    linked = np.array([layout.linked(theta) for theta in thetas]).reshape(thetas.shape)
    return pd.DataFrame(layout.natural(linked), columns=[p.name for p in layout.free])


def _points_only(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(**{name: np.nan for name in ("std_error", "lower", "upper") if name in table})


def _diagnostics(evidence: Evidence, fitted: Estimate) -> dict[str, Any]:
    panel = evidence.panel
    return {
        "source": evidence.source,
        "launch": month_name(evidence.periods.launch),
        "period_months": evidence.periods.length,
        "periods_seen": evidence.periods_seen,
        "individuals": int(panel.members.sum()) if panel else 0,
        "log_likelihood": fitted.log_likelihood,
        "integration_draws": fitted.draw_count,
    }
