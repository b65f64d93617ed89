"""Fit both stages, bootstrap through them, and gather the answers."""

import time

import numpy as np
import pandas as pd

from subs_platform.estimation.arrays import Floats, Map, fitting_arithmetic
from subs_platform.estimation.bootstrap import bootstrap
from subs_platform.estimation.result import CannotFit, Fit, Status, verdict
from subs_platform.models.flat_rate import evidence, inertia, outlook, prediction, renewals
from subs_platform.models.flat_rate import summaries as tables
from subs_platform.models.flat_rate.data import NAME, Data, Options
from subs_platform.models.flat_rate.demand import Curves, segment_rows
from subs_platform.models.flat_rate.moves import Moves
from subs_platform.models.flat_rate.nonparametric import special_regressor
from subs_platform.models.flat_rate.summaries import CURVE_PRICES, Answer
from subs_platform.models.flat_rate.usage_stage import UsageStage
from subs_platform.tariffs.plans import DAYS_A_MONTH

_NEAR_TODAY = (0.5, 2.0)


def fit(
    data: Data,
    options: Options | None = None,
    *,
    fee_range: tuple[float, float] | None = None,
    seed: int = 0,
    map: Map = map,
) -> Fit:
    """Estimate willingness to pay and test whether to believe it. `fee_range` limits the search for the best price.

    Data that cannot tell gives a result with a status and no estimates. Wrong settings raise `InputError`.
    """
    return fit_from(UsageStage(data, options or Options()), fee_range, seed, map)


def fit_from(stage: UsageStage, fee_range: tuple[float, float] | None, seed: int, map: Map) -> Fit:
    """As `fit`, on a usage stage that the caller keeps."""
    try:
        with fitting_arithmetic():
            return _fit(stage, fee_range, seed, map)
    except CannotFit as stop:
        return stop.as_fit(NAME)


def _fit(stage: UsageStage, fee_range: tuple[float, float] | None, seed: int, map: Map) -> Fit:
    data, options, sample = stage.data, stage.options, stage.sample
    started, everyone = time.perf_counter(), np.ones(sample.customers)
    relative = stage.relative
    evidence.require_variation(sample, options, usage_strength := relative.strength())
    usage = stage.model
    found = evidence.examine(sample, options, stage.leisure, usage_strength)
    equation, specification = found.equation, found.equation.specification
    seconds = time.perf_counter() - started

    found.doubts += data.doubts
    calibration = evidence.calibrate(found, usage, seed)
    names, segments = segment_rows(sample, specification.rows)
    search = (fee_range[0] / sample.price, fee_range[1] / sample.price) if fee_range else _NEAR_TODAY
    demand = Curves.of(equation, segments, everyone).summary(CURVE_PRICES, search)
    free_form, base = special_regressor(equation, sample.customers), outlook.base_values(equation)
    moves = Moves.of(equation, stage.leisure)

    def answer(weights: Floats, rng: np.random.Generator | None = None) -> Answer | None:
        try:
            drawn = usage.estimate(weights)
        except CannotFit:
            return None
        if rng and specification.inertia:
            refit = inertia.with_memory_renewed(equation, drawn, weights)
        else:
            choices = specification.choices(drawn, memory=equation.choices.memory)
            refit = specification.fit(choices, weights, equation.probit.theta)
        if rng and equation.shared_variance:
            slope = rng.normal(refit.slope, np.sqrt(equation.shared_variance))
            refit = specification.fit(refit.choices, weights, refit.probit.theta, slope)
        curves = Curves.of(refit, segments, weights)
        summary = curves.summary(CURVE_PRICES, search)
        gain = demand.best_price * curves.shares_at(demand.best_price) / summary.share - 1
        parameters = drawn.parameters | refit.parameters(weights, with_constant=drawn.level_matters)
        numbers, moved = outlook.against(base, refit, weights), moves.estimate(weights, rng) if moves else None
        parameters |= {"move_response": moved["pull"]} if moved else {}
        result = Answer(parameters, summary, gain, free_form.estimate(weights), numbers, moved)
        return result if refit.probit.converged else None

    if (point := answer(everyone)) is None:
        raise CannotFit(Status.FAILED, "The subscription stage did not converge.", "Use fewer traits or cost terms.")
    draws = [draw for draw in bootstrap(answer, sample.customers, options.bootstrap, seed, map) if draw]
    if len(draws) < 0.95 * options.bootstrap:
        found.doubts.append(
            (f"Only {len(draws)} of {options.bootstrap} bootstrap draws converged.", "Use fewer traits or cost terms.")
        )

    if not found.doubts and np.sum([draw.demand.elasticity[0] >= 0 for draw in draws]) > 0.025 * len(draws):
        found.doubts.append(("The bootstrap cannot rule out no response to price.", evidence.MORE_VARIATION))

    results = tables.Results(sample, found, names, point, draws, search, recommends=not found.doubts)
    monthly_usage = relative.estimate(everyone).level * DAYS_A_MONTH
    state = outlook.pack(equation, monthly_usage, [draw.base for draw in draws]) | {
        "equation": prediction.pack(equation)
    }
    if moves:
        state["moves"] = {"origins": moves.origins, "draws": [each.moves for each in (point, *draws)]}
        sample.notes.append(moves.note())
    if data.long_cycles is not None and len(data.long_cycles):
        monthly, rng = sample.ids[sample.months.customer[sample.current]], np.random.default_rng([seed, 0, 1])
        if packed := renewals.pack(data.long_cycles, sample.origin + sample.today, monthly, len(draws), rng):
            state["renewals"] = packed
            sample.notes.append(renewals.note(packed))
    return Fit(
        NAME,
        *verdict(
            found.doubts, f"Identified by {tables.sources(specification, usage_strength)}, and it passed its tests."
        ),
        seconds=seconds,
        estimates=results.estimates(free_form),
        draws=pd.DataFrame([draw.parameters | {"elasticity": draw.demand.elasticity[0]} for draw in draws]),
        tables={
            "demand_curve": results.demand_curve(),
            "nonparametric_demand": results.nonparametric_demand(free_form),
            "counterfactual_prices": results.best_prices(fee_range),
            "demand_sensitivity": pd.DataFrame(found.variants, columns=["variant", "elasticity", "std_error"]),
            "demand_calibration": calibration,
        },
        diagnostics=results.diagnostics()
        | {"usage_f": usage_strength, "support": free_form.support, "plan_id": sample.offers.plans[0]},
        notes=tuple(sample.notes),
        state=state,
    )


def expected_leisure(data: Data, options: Options | None = None) -> pd.DataFrame:
    """The usage stage alone: each customer's expected leisure in each calendar month from their first on."""
    return UsageStage(data, options or Options()).table()
