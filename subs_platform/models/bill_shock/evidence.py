"""Whether to believe a fit, and what to tell the user about it."""

from collections.abc import Iterator
from itertools import product

import numpy as np
import pandas as pd

from subs_platform.estimation.result import CannotFit, Status
from subs_platform.models.bill_shock import histories as h
from subs_platform.models.bill_shock import inattention, lookup
from subs_platform.models.bill_shock.calibration import ALL
from subs_platform.models.bill_shock.choice_kernels import signal_bounds
from subs_platform.models.bill_shock.estimation import Estimate
from subs_platform.models.bill_shock.offers import obstacle
from subs_platform.models.bill_shock.panel import Panel
from subs_platform.models.bill_shock.uncertainty import UNKNOWN, Uncertainty

Doubt = tuple[str, str]
_FEWEST_CUSTOMERS, _FEWEST_SWITCHES = 50, 5
_MAIN = {"overconfidence": 0.25, "price_sensitivity": 0.25, "consideration": 0.3}  # the largest relative errors
_SURE, _CONFLICT = 4.0, 3.3  # standard errors
# How far a prediction may be from what was observed, as a share of the larger.
_CLOSE = {"usage": 0.1, "usage_growth": 0.1, "switching": 0.35}
_CLOSE |= dict.fromkeys(("overage_revenue", "overage_frequency", "near_allowance", "monthly_swing"), 0.2)
_OTHER_MODELS = "Rely on type_mixture or quota_dynamics for this business."
_MORE_DATA = "Supply more customers or months, or fix it under [bill_shock]."
_FIX_SENSITIVITY = "Fix it with fixed = { price_sensitivity = ... } under [bill_shock]"


def require_variation(panel: Panel, fixed: dict[str, float]) -> None:
    """Beliefs show only in choices among plans."""
    if panel.rows["plan_id"].nunique() < 2 or panel.rows["offer"].nunique() < 2:
        reason = "Everyone is on one plan, so no choice shows what customers expected to use."
        raise CannotFit(Status.NOT_IDENTIFIED, reason, "It needs customers who chose among two or more monthly plans.")
    if (panel.rows["usage"].notna().groupby(panel.customer).sum() >= 3).sum() < _FEWEST_CUSTOMERS:
        reason = (
            f"Fewer than {_FEWEST_CUSTOMERS} customers have three whole cycles, so habit cannot be told from chance."
        )
        raise CannotFit(Status.NOT_IDENTIFIED, reason, "Supply more customers or months.")
    if (switches := panel.counts["switches"]) < _FEWEST_SWITCHES and "consideration" not in fixed:
        who = f"There are only {switches} plan switches" if switches else "Nobody switches plans"
        reason = f"{who}, so inertia cannot be told from being content, nor wrong beliefs from a taste for a plan."
        raise CannotFit(Status.NOT_IDENTIFIED, reason, "Supply billing with each change of plan, or fix consideration.")


def require_description(found: Estimate, fit: pd.DataFrame) -> None:
    """Stop early where the model is plainly not of this business."""
    p, space = found.parameters, found.space
    at, (low, high) = space.coordinates(p), space.limits()
    stuck = [name for name, is_out in zip(space.free, (at < low + 1e-6) | (at > high - 1e-6), strict=True) if is_out]
    if not np.isfinite(found.peak.value) or found.peak.gain > 10:
        reason = "The likelihood has no clear peak"
    elif p.mistakes > 0.5 and "mistakes" in space.free:
        reason = f"Expected usage does not explain which plans customers take ({p.mistakes:.0%} seem chosen at random)"
    elif "overconfidence" in stuck:
        reason = "No degree of overconfidence explains which plans customers take"
    elif gross := misfits(fit, 2.5):
        reason = f"It does not reproduce the data ({gross[0]})"
    else:
        return
    raise CannotFit(Status.NOT_IDENTIFIED, f"{reason}, so it tells nothing of these customers' beliefs.", _OTHER_MODELS)


def misfits(fit: pd.DataFrame, leniency: float = 1.0) -> list[str]:
    gap = (fit["observed"] - fit["predicted"]).abs()
    allowed = (fit["measure"].map(_CLOSE) * fit[["observed", "predicted"]].max(axis=1)).mask(
        fit["measure"] == "first_choice", 0.1
    )
    is_judged = (fit["measure"] != "usage") | (fit["subset"] == ALL)
    is_off = is_judged & (gap > leniency * allowed) & (gap > _SURE * fit["std_error"]) & (fit["std_error"] > 0)
    found = [
        f"{row.measure.replace('_', ' ')}{'' if row.subset == ALL else f' of {row.subset}'} is {row.observed:.3g} "
        f"against {row.predicted:.3g} predicted"
        for row in fit[is_off].itertuples()
    ]
    shape = fit["measure"] == "usage_share"
    if (misplaced := (gap - fit["std_error"])[shape].sum() / 2) > leniency * 0.12:
        found.append(f"it misplaces {misplaced:.0%} of the distribution of usage")
    return found


def boundary_disagrees(fit: pd.DataFrame) -> bool:
    """The jump in calls at the peak's end tests the price sensitivity with no assumed shape."""
    row = fit[fit["measure"] == "boundary_ratio"]
    return bool(((row["observed"] - row["predicted"]).abs() > 3.5 * row["std_error"]).any())


def boundary_tells(fit: pd.DataFrame) -> bool:
    """Whether the jump that the fit predicts would stand out from the noise."""
    row = fit[(fit["measure"] == "boundary_ratio") & (fit["observed"] > 0)]
    return bool((1 - row["predicted"] > 3 * row["std_error"]).any())


def never_best(found: Estimate) -> int:
    """Choices of a plan that no belief makes the best, at low, average or high off-peak and in-network types."""
    p, likelihood, structure = found.parameters, found.likelihood, found.panel.structure
    data, tables = likelihood.data, lookup.build(likelihood.entries, p, found.panel.grid)
    is_active = (data.event == h.JOINS) | (data.event == h.SWITCHES)
    cases, counts = np.unique(np.column_stack([data.choice_set, data.level])[is_active], axis=0, return_counts=True)
    off_peak = p.off_peak_type_mean + p.off_peak_type_sd * np.array([-3.0, 0, 3])
    lines = [(mean, 0.0, p.off_peak_noise_sd * structure.bands) for mean in off_peak]
    types = list(product(lines, [(0.0, 0.0), (0.5, 0.5), (1.0, 1.0)]))
    out, ours = np.zeros((3, max(likelihood.sets.ours.shape[1], 4))), likelihood.sets.ours
    return sum(
        int(count)
        for (at, level), count in zip(cases, counts, strict=True)
        if not any(signal_bounds(tables, ours[at][ours[at] >= 0], level, line, shares, out) for line, shares in types)
    )


def doubts(spread: Uncertainty, fit: pd.DataFrame, attention: pd.DataFrame) -> Iterator[Doubt]:
    found, errors = spread.found, spread.errors
    p, panel = found.parameters, found.panel
    if errors.get("overconfidence", 0) > UNKNOWN:
        raise CannotFit(Status.NOT_IDENTIFIED, "These choices say almost nothing about overconfidence.", _MORE_DATA)
    if spread.belief:  # its doubt is in the intervals
        del errors["price_sensitivity"]
        if spread.belief.conflict > _CONFLICT:
            reason = "Usage did not follow the change of terms as the prior on price sensitivity would have it."
            yield reason, "Widen price_sensitivity_range, and check whom the new terms reached."
    if "price_sensitivity" in errors and not boundary_tells(fit):
        reason = "Without enough calls near the peak's end, price sensitivity rests on the assumed shape of tastes."
        yield reason, f"{_FIX_SENSITIVITY}, or give band and near_boundary in usage."
    elif "price_sensitivity" in errors and boundary_disagrees(fit):
        yield "The jump in calls at the peak's end does not agree with the price sensitivity.", f"{_FIX_SENSITIVITY}."
    for name, most in _MAIN.items():
        if errors.get(name, 0) > most:
            yield f"The estimate of {name} is imprecise.", _MORE_DATA
    if missed := misfits(fit):
        yield f"It does not reproduce the data: {'; '.join(missed[:3])}.", _OTHER_MODELS
    elif found.peak.gain > 0.5:
        yield "The search stopped short of the likelihood's peak.", "Raise draws, or fix some parameters."
    elif simulation_share(found) > 0.25:
        yield "The simulation's own error is large.", "Raise draws under [bill_shock]."
    odd = (panel.counts["unavailable"] + panel.counts["dominated"]) / max(panel.counts["choices"], 1)
    if (unexplained := odd + (1 - odd) * p.mistakes) > 0.2:
        reason = f"About {unexplained:.0%} of plan choices follow from no belief about usage."
        yield reason, "Check the plans' terms and dates, and whether plans differ in other ways."
    if spread.unseen_rivals > 0.5 * p.consideration:
        reason = "Many leave for reasons that the data do not show. If they chose a rival, consideration is higher."
        yield reason, "Add rivals' plans to plans, or fix consideration."
    if len({panel.catalogue.plans[version].speed for version in panel.rows["version"].unique()} - {None}) > 1:
        yield "Plans differ in speed, which the model would mistake for beliefs about usage.", _OTHER_MODELS
    if (panel.rows["tenure"][panel.rows["is_first"]] > 0).mean() > 0.5:
        reason = "Most customers joined before the data begins, so their first choices and beliefs are not seen."
        yield reason, "Supply usage from the day on which customers joined."
    pooled = attention[attention["overage_share"] == inattention.EVERYONE]
    if (pooled["same_bill"] < -3 * pooled["same_bill_error"]).any():
        yield (
            "Customers cut back after a heavy start to the cycle, but the model takes them to be inattentive.",
            _OTHER_MODELS,
        )


def simulation_share(found: Estimate) -> float:
    """The largest part of a main parameter's score variance that is the simulation's error."""
    shares = (found.peak.noise**2).sum(0) / ((found.peak.scores**2).sum(0) + 1e-300)
    return float(max((share for name, share in zip(found.space.free, shares, strict=True) if name in _MAIN), default=0))


def notes(panel: Panel, found: Estimate) -> Iterator[str]:
    """What was dropped from the complete model, and what was left out of the data."""
    structure, counts = found.panel.structure, panel.counts
    dropped = {
        "off-peak usage": not structure.bands,
        "in-network usage": not structure.networks,
        "calls near the peak's end": not structure.boundary,
        "rivals": not (structure.leaving and any(period.rivals for period in panel.periods)),
        "the outside option": not structure.leaving,
    }
    if parts := [name for name, is_dropped in dropped.items() if is_dropped]:
        yield f"Dropped from the complete model, as the data do not support them: {', '.join(parts)}."
    if not structure.leaving:
        yield "Leaving is not clearly tied to value for money, so scenarios hold it at its past rate at any price."
    yield "Customers are taken to reconsider as rarely after a price rise as before, so its gain is an upper bound."
    if found.panel.customers < panel.customers:
        yield f"Fitted on a random {found.panel.customers:,} of {panel.customers:,} customers. All are scored."
    if skipped := sorted({f"{plan.plan_id} ({obstacle(plan)})" for plan in panel.catalogue.plans if obstacle(plan)}):
        yield f"Plans left out: {', '.join(skipped)}."
    if counts["extreme"]:
        yield f"{counts['extreme']:,} customers are left out for using several times as much as 98% of the others."
    if counts["left_out"]:
        yield f"{counts['left_out']:,} customers began on a plan that is unknown or left out."
    if counts["unavailable"] or counts["dominated"]:
        yield (
            f"{counts['unavailable']:,} choices were of a plan not on sale and {counts['dominated']:,} of one that "
            "another beats on every term. Their usage counts, but not the choice."
        )
    if counts["rushed_exits"]:
        yield f"{counts['rushed_exits']:,} exits came in months of mass leaving, and count as for outside reasons."
    if earlier := int((panel.rows["tenure"][panel.rows["is_first"]] > 0).sum()):
        yield f"{earlier:,} customers joined before the data begins. Their plan at that time is taken as given."
