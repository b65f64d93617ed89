"""Whether a test's arms look drawn at random."""

import numpy as np
import pandas as pd
import scipy  # which loads the slow scipy.stats on first use

from subs_platform.models.price_response.data import Doubt

_UNLIKELY = 0.001
_REMEDY = "Check how the arms were drawn, and that the export holds every member."


def is_unrelated(arms: pd.Series, other: pd.Series, level: float = _UNLIKELY) -> bool:
    """Pearson's test, on the values that enough members have."""
    counts = pd.crosstab(other.to_numpy(), arms.to_numpy())
    counts = counts[counts.sum(axis=1) >= 10 * counts.shape[1]]
    counts = counts.loc[:, counts.sum() > 0]
    return min(counts.shape) < 2 or scipy.stats.chi2_contingency(counts).pvalue > level


def doubts(members: pd.DataFrame, traits: pd.DataFrame) -> list[Doubt]:
    """`members` has customer_id and arm."""
    found, sizes = [], members["arm"].value_counts().sort_index()
    # Arms that are far from equal were meant to be.
    if (
        len(sizes) > 1
        and np.abs(sizes / sizes.mean() - 1).max() < 0.15
        and scipy.stats.chisquare(sizes).pvalue < _UNLIKELY / 10
    ):
        found.append(
            (f"The arms have {' and '.join(f'{n:,}' for n in sizes)} members, which chance does not explain.", _REMEDY)
        )
    known = traits.reindex(members["customer_id"])
    # A trait that only those who paid have would differ for that reason.
    names = [name for name in known if known[name].notna().mean() > 0.9]
    if unequal := [name for name in names if not is_unrelated(members["arm"], known[name], _UNLIKELY / len(names))]:
        found.append((f"The arms differ in {' and '.join(unequal)} by more than chance.", _REMEDY))
    return found
