"""Fit the model, test it, and gather the answers."""

import time
from dataclasses import replace

import pandas as pd

from subs_platform.estimation.arrays import Map, fitting_arithmetic
from subs_platform.estimation.result import CannotFit, Fit, verdict
from subs_platform.models.bill_shock import (
    calibration,
    comparison,
    curvature,
    debiasing,
    estimation,
    evidence,
    inattention,
    outlook,
    repricing,
    sensitivity,
    switches,
)
from subs_platform.models.bill_shock.data import NAME, Data, Options
from subs_platform.models.bill_shock.estimation import Estimate
from subs_platform.models.bill_shock.panel import Panel, prepare
from subs_platform.models.bill_shock.sensitivity import Belief
from subs_platform.models.bill_shock.state import score
from subs_platform.models.bill_shock.uncertainty import Uncertainty


def fit(data: Data, options: Options | None = None, *, seed: int = 0, map: Map = map) -> Fit:
    """Estimate beliefs and tastes, and test whether to believe them.

    Data that cannot tell gives a result with a status and no estimates. Wrong settings raise `InputError`.
    """
    tables: dict[str, pd.DataFrame] = {}
    try:
        with fitting_arithmetic():
            panel = prepare(data)
            tables["bill_shock_inattention"] = inattention.regressions(panel)
            tables["bill_shock_switches"] = switches.savings(panel)
            return _fit(panel, data, options or Options(), tables, seed, map)
    except CannotFit as stop:
        return replace(stop.as_fit(NAME), tables=tables)  # evidence that needs no model still stands


def _belief(found: Estimate, panel: Panel, options: Options, seed: int, map: Map) -> Belief:
    error = Uncertainty.of(found, curvature.expected(found)).errors[sensitivity.NAME]
    belief = Belief.stated(options.price_sensitivity_range, panel.units.price)
    belief = belief.updated(found.parameters.price_sensitivity, error)
    response = repricing.measure(replace(panel, structure=found.panel.structure), found.parameters, seed, map)
    return belief.after(response) if response else belief


def _estimate(panel: Panel, options: Options, seed: int, map: Map) -> tuple[Estimate, pd.DataFrame, Belief | None]:
    sample = panel.sample(options.sample, seed)
    found = estimation.rough(sample, options.fixed, seed, map)
    if evidence.boundary_disagrees(compared := calibration.compare(found, seed)) and sample.structure.boundary:
        # The assumed shape of calls near the boundary may be at fault. Their totals still test the result.
        plainer = replace(sample, structure=sample.structure._replace(boundary=False))
        other = estimation.rough(plainer, options.fixed, seed, map)
        if not evidence.boundary_disagrees(again := calibration.compare(other, seed)):
            found, compared = other, again
    evidence.require_description(found, compared)
    belief, held = None, {}
    if sensitivity.NAME not in options.fixed and not evidence.boundary_tells(compared):
        belief = _belief(found, panel, options, seed, map)
        held = {sensitivity.NAME: belief.median}
        found = estimation.moved(found, held, options.fixed)
    for draws in estimation.stages(options.draws):
        found = estimation.refined(found, options.fixed | held, draws, seed)
        evidence.require_description(found, compared := calibration.compare(found, seed))
        if evidence.misfits(compared):  # which more draws would not mend
            break
    return found, compared, belief


def _uncertainty(found: Estimate, belief: Belief | None, options: Options, seed: int) -> Uncertainty:
    """Measuring the curvature is dear, so a fit with no intervals does without."""
    if belief:
        freed = estimation.freed(found, options.fixed)
        found = replace(freed, peak=replace(freed.peak, gain=found.peak.gain))
    information = curvature.measured(found, seed) if options.bootstrap else curvature.expected(found)
    return Uncertainty.of(found, information, belief)


def _fit(panel: Panel, data: Data, options: Options, tables: dict[str, pd.DataFrame], seed: int, map: Map) -> Fit:
    evidence.require_variation(panel, options.fixed)
    estimation.compile_kernels(panel)
    started = time.perf_counter()
    found, tables["bill_shock_fit"], belief = _estimate(panel, options, seed, map)
    seconds, spread = time.perf_counter() - started, _uncertainty(found, belief, options, seed)
    doubts = [
        *data.doubts,
        *evidence.doubts(spread, tables["bill_shock_fit"], tables["bill_shock_inattention"]),
    ]
    panel, draws = replace(panel, structure=found.panel.structure), spread.draws(options.bootstrap, seed)
    state = score(panel, found.parameters, draws, seed, map)
    tables["bill_shock_comparison"] = comparison.estimates(panel, seed)
    tables["bill_shock_biases"] = debiasing.table(state, map)
    if state.customer_id:
        tables["bill_shock_customers"] = outlook.advice(state, map)
    source = "is fixed" if sensitivity.NAME in options.fixed else "agrees with the jump in calls at the peak's end"
    notes = tuple(evidence.notes(panel, found))
    if belief:
        source = f"{belief.source} ({belief})"
        remedy = " Set price_sensitivity_range." * ("prior" in belief.source)
        notes += (f"Price sensitivity {source}, whose doubt is in the intervals.{remedy}",)
    reason = (
        f"Identified by {panel.counts['choices']:,} plan choices, {panel.counts['switches']:,} of them switches. "
        f"Price sensitivity {source}, and it passed its tests."
    )
    return Fit(
        NAME,
        *verdict(doubts, reason),
        seconds=seconds,
        estimates=spread.estimates(with_intervals=options.bootstrap > 0),
        draws=pd.DataFrame(
            [p._asdict() | p.biases() for p in draws],
            columns=[*panel.structure.names(), *state.point.biases()],
            dtype=float,
        ),
        tables=tables,
        diagnostics=panel.counts
        | panel.structure._asdict()
        | {
            "customers": panel.customers,
            "sample": found.panel.customers,
            "draws": found.likelihood.normals.shape[-1],
            "cycles": int(panel.rows["usage"].notna().sum()),
            "never_best": evidence.never_best(found),
            "log_likelihood": found.peak.value,
            "simulation_share": evidence.simulation_share(found),
        },
        notes=notes,
        state=state.to_json(),
    )
