"""Whether a fit can be believed, in words."""

import numpy as np
import pandas as pd

from subs_platform.models.customer_base.evidence import Evidence
from subs_platform.models.result import Status

_FEWEST_MONTHS = 24
_FEWEST_ORIGINS = 3
_LOWEST_COVERAGE = 0.7
_LARGEST_MAPE = 10.0
_LARGEST_INTEGRATION_ERROR = 0.03


def judge(
    evidence: Evidence, accuracy: pd.DataFrame, origins: int, integration_error: float
) -> tuple[Status, str, str]:
    """The status, its reason and its remedy."""
    doubts = []
    if not evidence.splits_flows:
        doubts.append(
            (
                "Subscriber totals alone cannot split adds from losses, so only subscribers are forecast.",
                "Add gross adds, losses or a churn rate to the disclosures, or a card panel.",
            )
        )
    if evidence.source == "panel":
        doubts.append(
            (
                "The figures describe the panel's own members. Nothing shows how they differ from other customers.",
                "Add the company's disclosures.",
            )
        )
    if not np.isfinite(evidence.actual[0]).any():
        doubts.append(("No subscriber total is disclosed, so their level is inferred.", "Add at least one total."))
    if (months := evidence.periods_seen * evidence.periods.length) < _FEWEST_MONTHS:
        doubts.append(
            (
                f"The history covers {months} months, too few to tell a trend from a season.",
                f"Refit with {_FEWEST_MONTHS} months or more.",
            )
        )
    elif origins < _FEWEST_ORIGINS:
        doubts.append(
            (
                f"The forecast was tested from only {origins} past dates.",
                f"Testing takes {_FEWEST_ORIGINS}: add history, or raise customer_base.holdout_origins.",
            )
        )
    record = accuracy[(accuracy["method"] == "published") & (accuracy["measure"] == "subscribers")]
    for mape, coverage in record[["mape", "coverage"]].to_numpy():
        if mape > _LARGEST_MAPE or coverage < _LOWEST_COVERAGE:
            doubts.append(
                (
                    f"Past forecasts of subscribers were off by {mape:.1f}%, and {coverage:.0%} fell in their interval.",
                    "If an event such as a price change explains that, add it as a covariate.",
                )
            )
    if integration_error > _LARGEST_INTEGRATION_ERROR:
        doubts.append(
            (
                f"Averaging over customers' rates leaves a numerical error of {integration_error:.1%}.",
                "Raise customer_base.integration_draws.",
            )
        )
    if doubts:
        return Status.WEAK, " ".join(reason for reason, _ in doubts), " ".join(remedy for _, remedy in doubts)
    basis = "billing" if evidence.source == "billing" else "disclosures"
    if evidence.source == "disclosures" and evidence.panel:
        basis += " and individual records"
    return Status.FITTED, f"Fitted to {basis}, and tested from {origins} past dates.", ""
