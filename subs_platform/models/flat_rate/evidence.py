"""Can we believe it? Tests of the identifying variation, which choose the controls and decide the status."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy import sparse, special

from subs_platform.estimation.arrays import Floats
from subs_platform.estimation.result import CannotFit, Status
from subs_platform.estimation.uncertainty import Z_95, normal_density
from subs_platform.models.flat_rate import inertia
from subs_platform.models.flat_rate.data import Options
from subs_platform.models.flat_rate.instruments import WEAKEST_INSTRUMENT
from subs_platform.models.flat_rate.leisure import LOWEST_SHARE, Leisure, UsageModel
from subs_platform.models.flat_rate.probit import cross_products, totals_by
from subs_platform.models.flat_rate.sample import Sample
from subs_platform.models.flat_rate.subscription import Equation, Specification, Timing

MORE_VARIATION = "Add an outside shifter that differs between customers, such as local weather, or test a second price."
_FEWEST_EACH_WAY, WEAKEST_SHIFTER = 20, 10.0
_IDENTIFIED_Z, _ALARM_Z = 2.0, 3.3
_APART_FROM_SEASON_Z = 4.0
_WIDEST = 1.5  # the slope's interval over its estimate; the paper's own has about 1.3
_LABELS = {"month": "with month effects", "season": "with a season and a trend", "none": "without time effects"}


@dataclass
class Evidence:
    equation: Equation
    variants: list[tuple[str, float, float]] = field(default_factory=list)
    doubts: list[tuple[str, str]] = field(default_factory=list)

    def compare(self, name: str, other: Equation) -> None:
        """Note a variant's elasticity, and its error from the subscription stage alone."""
        if other.probit.converged and np.isfinite(other.slope_error):
            error = np.sqrt(other.slope_error**2 + other.memory_variance)
            self.variants.append((name, other.elasticity, abs(other.elasticity * error / other.slope)))


def has_price_variation(sample: Sample) -> bool:
    prices = pd.Series(np.log(sample.months.price[sample.months.is_choice]))
    return bool(np.sum((prices - prices.median()).abs() > 0.01) >= _FEWEST_EACH_WAY)


def require_variation(sample: Sample, options: Options, usage_strength: float) -> None:
    is_main = sample.offers.of_customer[sample.months.customer] == 0
    made = sample.months.subscribed[sample.months.is_choice & is_main]
    if not len(made):
        reason, remedy = (
            "No month after a customer's first has ended.",
            "Add more months, or set as_of if later ones are known.",
        )
    elif np.sum(~made) < _FEWEST_EACH_WAY:
        reason = f"Almost nobody cancels ({np.sum(~made)} unpaid months), so nothing shows where the price is too high."
        remedy = "Check that cancelled customers are in billing."
    elif np.sum(made) < _FEWEST_EACH_WAY:
        reason = (
            f"Almost everybody cancels at once ({np.sum(made)} later paid months), so nothing shows who would stay."
        )
        remedy = "Check that renewals are in billing, and that trials are marked."
    elif options.switching_cost and not has_price_variation(sample):
        reason = "With one list price, a switching cost cannot be told from loyal customers' tastes (Theorem 3)."
        remedy = "Test a second price, or turn flat_rate.switching_cost off."
    elif usage_strength < WEAKEST_SHIFTER and not has_price_variation(sample) and not options.fixed:
        cause = (
            f"the shifters barely move usage (F = {usage_strength:.1f})"
            if sample.shifters.outside
            else "there is no outside shifter of leisure"
        )
        reason = f"The list price never varies and {cause}, so nothing shows how customers would respond to price."
        remedy = MORE_VARIATION
    else:
        return
    raise CannotFit(Status.NOT_IDENTIFIED, reason, remedy)


def examine(sample: Sample, options: Options, leisure: Leisure, usage_strength: float) -> Evidence:
    everyone = np.ones(sample.customers)
    fits: dict[Timing, Equation] = {}
    for timing in ("none", "season", "month"):
        specification = Specification(sample, options, timing, leisure)
        fits[timing] = specification.fit(specification.choices(leisure), everyone)
    timing = _choose_timing(fits, options)
    equation = _corrected(fits[timing], leisure)
    evidence = Evidence(equation)
    evidence.compare("as published", equation)
    for name, other in fits.items():
        if other is not equation:
            evidence.compare(_LABELS[name] + ", uncorrected" * (equation is not fits[timing]), other)
    if options.fixed:
        evidence.doubts.append(("The response to price is assumed through sigma_u, not estimated.", MORE_VARIATION))
    else:
        _check_strength(evidence, timing, fits)
        _check_width(evidence, usage_strength)
    fits.clear()  # each is as large as the sample
    if not equation.probit.converged:
        raise CannotFit(Status.FAILED, "The subscription stage did not converge.", "Use fewer traits or cost terms.")
    if not options.fixed:
        _check_sources(evidence, leisure)
        _check_offers(evidence, leisure)
    _note_corrections(equation)
    _check_memory(evidence, leisure)
    _check_selection(evidence)
    _check_coupons(evidence)
    months = sample.months
    length = months.stop - months.start
    floored = leisure.days(months.customer, length, months.shifter_sums) <= LOWEST_SHARE * length
    if floored.any():
        sample.notes.append(
            f"Fitted leisure is near or below zero in {floored.sum():,} customer-months, and is floored."
        )
    if floored.mean() > 0.02:
        evidence.doubts.append(("Fitted leisure is often negative.", "Cap or take the logarithm of extreme shifters."))
    return evidence


def _choose_timing(fits: dict[Timing, Equation], options: Options) -> Timing:
    """The richest time effects that at most double the error. Month effects also stay if choices need them."""
    if options.month_effects is not None:
        return "month" if options.month_effects else "none"
    affordable = [name for name, fit in fits.items() if fit.slope_error <= 2 * fits["none"].slope_error]
    if "rival" in fits["none"].specification.costs:
        affordable = affordable[:1]
    timing = affordable[-1]
    if (prices := fits[timing].specification.price_equation) and prices.strength >= WEAKEST_INSTRUMENT:
        return timing  # the months' shocks are what the price equation is for
    return timing if timing == "month" or _explains_the_months(fits[timing]) else "month"


def _explains_the_months(equation: Equation) -> bool:
    """A score test of month effects, clustered by customer."""
    months, probit = equation.specification.sample.months, equation.probit
    month = months.calendar - months.calendar.min()
    index, regressors = equation.index(equation.choices.price), probit.regressors()
    chance = np.clip(special.ndtr(index), 1e-9, 1 - 1e-9)
    weight = months.is_choice * normal_density(index) ** 2 / (chance * (1 - chance))
    crossed = totals_by(month, weight, *regressors)
    absorbed = np.linalg.lstsq(cross_products(weight, *regressors), crossed.T, rcond=1e-12)[0]
    scores = sparse.coo_array((probit.residual, (months.customer, month))).toarray()
    scores -= totals_by(months.customer, probit.residual, *regressors) @ absorbed
    spread, axes = np.linalg.eigh(scores.T @ scores)
    free = spread > 1e-3 * spread.max()
    statistic = np.sum((scores.sum(axis=0) @ axes[:, free]) ** 2 / spread[free])
    return not free.any() or special.chdtrc(free.sum(), statistic) > 0.01


def _check_strength(evidence: Evidence, timing: Timing, fits: dict[Timing, Equation]) -> None:
    equation, sample = evidence.equation, evidence.equation.specification.sample
    z = equation.slope / equation.slope_error
    if not z >= _IDENTIFIED_Z:
        reason = f"Customers do not clearly subscribe more when the plan is worth more for its price (z = {z:.1f})."
        if timing == "month" and fits["none"].slope / fits["none"].slope_error >= _IDENTIFIED_Z:
            reason = (
                "The shifters and prices move with the calendar, and so does demand, so their effects cannot be parted."
            )
        raise CannotFit(Status.NOT_IDENTIFIED, reason, MORE_VARIATION)
    if equation.slope > 10:
        reason = "Choices follow the shifters far more than usage does, so they may move demand directly."
        evidence.doubts.append((reason, "Use only shifters that change leisure and nothing else."))
    seasonal = fits["season"]
    is_apart = seasonal.slope / seasonal.slope_error >= _APART_FROM_SEASON_Z
    if timing == "none" and not has_price_variation(sample) and not is_apart:
        evidence.doubts.append(("The shifters cannot be told from a season or trend in demand.", MORE_VARIATION))


def fieller_width(relative_error: float, scale_error: float) -> float:
    """The width of a ratio's 95% interval over its estimate, given the relative errors of its two independent parts.

    Fieller's interval holds however weak the denominator is, and is unbounded where that may be zero.
    """
    top, bottom = (Z_95 * relative_error) ** 2, (Z_95 * scale_error) ** 2
    return float(2 * np.sqrt(top + bottom - top * bottom) / (1 - bottom)) if bottom < 1 else np.inf


def _check_width(evidence: Evidence, usage_strength: float) -> None:
    """The slope is the shifters' effect on choices over their effect on usage, so far as it rests on them."""
    equation = evidence.equation
    by_leisure = equation.unexplained(equation.choices.log_leisure) @ equation.identifying
    share = by_leisure / (equation.identifying @ equation.identifying)
    wald = usage_strength * len(equation.specification.sample.shifters.outside)
    error = np.sqrt(equation.slope_error**2 + equation.memory_variance) / equation.slope
    width = fieller_width(error, abs(share) / np.sqrt(max(wald, 1)))
    if not width <= _WIDEST:
        span = f"{width:.1f} times as wide as the estimate" if np.isfinite(width) else "unbounded"
        evidence.doubts.append((f"The response to price is only faintly seen: its interval is {span}.", MORE_VARIATION))


def _corrected(equation: Equation, leisure: Leisure) -> Equation:
    """With the corrections for switching costs and for selection on price that the choices call for."""
    spec, options = equation.specification, equation.specification.options
    if options.fixed or options.switching_cost or not equation.probit.converged:
        return equation
    if not equation.slope >= _IDENTIFIED_Z * equation.slope_error or _leavers_never_return(spec.sample):
        return equation
    is_sticky = inertia.short_run_persistence(equation) > _ALARM_Z or _last_month_matters(equation, leisure)

    def refitted(selection: bool) -> Equation:
        wider = Specification(spec.sample, options, spec.timing, leisure, inertia=is_sticky, selection=selection)
        found = wider.fit(wider.choices(leisure), np.ones(spec.sample.customers))
        return inertia.with_memory(found, leisure) if is_sticky else found

    if _dearer_joiners_are_keener(equation):
        found = refitted(selection=True)
        if found.slope >= _IDENTIFIED_Z * found.slope_error:  # if not, those prices were all that there was to go by
            return found
    return refitted(selection=False) if is_sticky else equation


def _note_corrections(equation: Equation) -> None:
    spec, notes = equation.specification, equation.specification.sample.notes
    if equation.choices.memory > 0.05:
        notes.append(
            f"Customers are slow to leave or return, so the response is the long-run one. "
            f"{1 - equation.choices.memory:.0%} of it comes in the first month."
        )
    if spec.selection:
        notes.append("Fewer joined at the higher of two prices, and they are keener, so the two are not compared.")
    if (prices := spec.price_equation) and spec.options.price_instruments and prices.strength < WEAKEST_INSTRUMENT:
        notes.append(
            f"The price instruments are too weak (F = {prices.strength:.1f}) or cover too few months, so prices "
            "identify nothing."
        )


def _with_control(equation: Equation, leisure: Leisure, column: Floats) -> tuple[Equation, float]:
    """The equation with one more control, and that control's z."""
    spec = equation.specification
    extra = {"extra": (column - column[spec.rows].mean()) / max(column[spec.rows].std(), 1e-12)}
    choices = spec.choices(leisure, extra, equation.choices.memory)
    wider = spec.fit(choices, np.ones(spec.sample.customers), np.append(equation.probit.theta, 0))
    return wider, float(wider.probit.theta[-1] / np.sqrt(wider.covariance[-1, -1] + 1e-300))


def _check_sources(evidence: Evidence, leisure: Leisure) -> None:
    """Leave out one source of variation at a time, by letting it act on demand directly (Table 5)."""
    equation, sample = evidence.equation, evidence.equation.specification.sample
    months, shifters = sample.months, sample.shifters
    sources = {shifters.names[at]: months.shifter_sums[:, at] / (months.stop - months.start) for at in shifters.outside}
    if has_price_variation(sample):
        sources["list prices"] = np.log(months.price / sample.price)
    for name, column in sources.items() if len(sources) > 1 else ():
        without, z = _with_control(equation, leisure, months.remembered(column, equation.choices.memory))
        evidence.compare(f"without {name}", without)
        if abs(z) > _ALARM_Z and abs(without.slope / equation.slope - 1) > 0.25 and np.isfinite(without.slope_error):
            reason = f"The answer changes clearly without {name}, so some source of variation moves demand directly."
            remedy = "Choose the shifters that change only leisure with flat_rate.shifters."
            if "list prices" in sources:
                remedy += " If prices followed demand, set flat_rate.price_instruments."
            evidence.doubts.append((reason, remedy))


def _check_offers(evidence: Evidence, leisure: Leisure) -> None:
    """Offers share one slope, so see whether each other one needs its own."""
    equation, sample = evidence.equation, evidence.equation.specification.sample
    value = np.zeros(len(sample.months))
    value[equation.specification.rows] = equation.identifying
    for at, name in list(enumerate(sample.offers.names))[1:]:
        own = value * (sample.offers.of_customer[sample.months.customer] == at)
        if not own.any():  # all its holders moved there
            continue
        wider, z = _with_control(equation, leisure, own)
        difference = wider.probit.theta[-1] / own[equation.specification.rows].std()
        if abs(z) > _ALARM_Z and abs(difference) > 0.25 * equation.slope:
            reason = f"Customers with {name} respond clearly otherwise than the rest do."
            evidence.doubts.append((reason, "Study one plan with flat_rate.plan_id."))


def _leavers_never_return(sample: Sample) -> bool:
    months = sample.months
    lapsed = months.is_choice & months.follows & ~np.roll(months.subscribed, 1)
    return bool(lapsed.sum() >= 100 and months.subscribed[lapsed].mean() < 0.005)


def _last_month_matters(equation: Equation, leisure: Leisure) -> bool:
    months = equation.specification.sample.months
    length = months.stop - months.start
    value = np.log(leisure.days(months.customer, length, months.shifter_sums) / length)
    wider, z = _with_control(equation, leisure, earlier := np.where(months.follows, np.roll(value, 1), value))
    return z > _ALARM_Z and wider.probit.theta[-1] / earlier[equation.specification.rows].std() > 0.25 * equation.slope


def _check_memory(evidence: Evidence, leisure: Leisure) -> None:
    """If leaving is sticky, one good month moves customers less than a lasting price does."""
    equation, spec = evidence.equation, evidence.equation.specification
    if _leavers_never_return(spec.sample):
        reason = "Customers who leave almost never return, whereas the model has them decide afresh each month."
    elif equation.choices.memory > inertia.MOST_MEMORY - 0.02:
        reason = "Customers respond so slowly that the data do not show where the response ends."
    elif not spec.inertia and _last_month_matters(equation, leisure):
        reason = "Last month's shifters still move this month's choices, so a lasting price would do more than shown."
    else:
        return
    evidence.doubts.append((reason, "Test a second price for several months."))


def _tastes_persist(equation: Equation) -> bool:
    months = equation.specification.sample.months
    surprise = (months.subscribed - special.ndtr(equation.index(equation.choices.price))) * months.is_choice
    products = np.bincount(months.customer, surprise * np.roll(surprise, 1) * months.follows)
    return bool(products.sum() > _ALARM_Z * np.linalg.norm(products))


def _dearer_joiners_are_keener(equation: Equation) -> bool:
    """Whether tastes persist, and fewer joined at the higher of two prices that were on sale together."""
    sample = equation.specification.sample
    months = sample.months
    joined = pd.Series(np.log(months.price[~months.follows]))
    cohorts = joined.groupby([months.calendar[~months.follows], sample.offers.of_customer])
    side = np.sign((joined - (cohorts.transform("min") + cohorts.transform("max")) / 2).round(2))
    return -side.sum() > _ALARM_Z * np.sqrt(side.abs().sum()) and _tastes_persist(equation)


def _check_selection(evidence: Evidence) -> None:
    """Where tastes persist, tenure and a price paid since joining both say who a customer is."""
    equation, spec = evidence.equation, evidence.equation.specification
    if spec.options.switching_cost and (_tastes_persist(equation) or equation.probit.theta[1] > 0):
        reason = "Tenure here reflects lasting tastes, which the switching cost cannot be told from."
        evidence.doubts.append((reason, "Turn flat_rate.switching_cost off. The default allows for both."))
    if not spec.selection and _dearer_joiners_are_keener(equation):
        reason = "Fewer joined at the higher of two prices, so they are keener and the response looks too small."
        evidence.doubts.append((reason, "Test prices on existing customers, or in arms of equal size."))


def _check_coupons(evidence: Evidence) -> None:
    """A discounted renewal counts as a purchase at the list price, though its customer may have been leaving."""
    equation, spec = evidence.equation, evidence.equation.specification
    months = spec.sample.months
    if (months.is_discounted & months.is_choice).any():
        refusals = replace(equation.choices, subscribed=months.subscribed & ~months.is_discounted)
        other = spec.fit(refusals, np.ones(spec.sample.customers))
        evidence.compare("with discounted months as refusals", other)
        if not abs(other.elasticity / equation.elasticity - 1) < 0.15:
            reason = "The answer depends on whether customers with a discount would have stayed without it."
            evidence.doubts.append((reason, "Give coupons at random, or hold some back as a control."))


def calibrate(evidence: Evidence, usage: UsageModel, seed: int) -> pd.DataFrame:
    """Refit without a fifth of the customers, and set their predicted against their actual choices."""
    spec = evidence.equation.specification
    held_out = np.random.default_rng(seed).permutation(spec.sample.customers) % 5 == 0
    weights = 1.0 - held_out
    choices = spec.choices(usage.estimate(weights), memory=evidence.equation.choices.memory)
    refit = spec.fit(choices, weights, evidence.equation.probit.theta)
    chance = special.ndtr(refit.index(refit.choices.price))[spec.rows]
    rows = pd.DataFrame({"customer": spec.customer, "predicted": chance, "actual": refit.choices.subscribed[spec.rows]})
    rows = rows[held_out[spec.customer]]
    rows["fifth"] = rows["predicted"].round(9).rank(method="first", pct=True).mul(5).clip(upper=4.99).astype(int) + 1
    table = rows.groupby("fifth").agg(
        choices=("actual", "size"), predicted=("predicted", "mean"), actual=("actual", "mean")
    )
    misses = (rows["actual"] - rows["predicted"]).groupby([rows["fifth"], rows["customer"]]).sum()
    table["std_error"] = np.sqrt((misses**2).groupby("fifth").sum()) / table["choices"]
    if ((table["actual"] - table["predicted"]).abs() > np.maximum(4 * table["std_error"], 0.05)).any():
        evidence.doubts.append(
            ("Held-out customers do not choose as predicted.", "Add the traits that set them apart.")
        )
    return table.reset_index()
