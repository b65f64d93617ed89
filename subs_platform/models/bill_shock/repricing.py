"""What price sensitivity the firm's own changes of terms show: a new version for a plan's holders, or a test.

Each customer's usage is set against their own on the same plan, and against others' in the same month. The model
only says how large that change should be at each price sensitivity, so no assumed shape of tastes identifies it.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from subs_platform.estimation.arrays import Floats, Ints, Map
from subs_platform.models.bill_shock import lookup
from subs_platform.models.bill_shock.outcome_kernels import USAGE, outcomes
from subs_platform.models.bill_shock.panel import Panel
from subs_platform.models.bill_shock.parameters import Parameters
from subs_platform.models.bill_shock.paths import live, standard_draws
from subs_platform.models.bill_shock.scoring import people_from, posteriors

_FEWEST, _SCORED, _PATHS = 30, 1000, 512
_COINCIDENCE = 0.03  # what else may have moved the log usage of a plan's holders, unless they were drawn at random
_TRIED = np.geomspace(0.02, 6, 25)  # over the mean overage price


@dataclass(frozen=True, eq=False)
class Response:
    """The change in usage that was `seen`, and that `expected` at each of the `sensitivities`, on one scale."""

    seen: float
    error: float
    sensitivities: Floats
    expected: Floats
    customers: int
    is_test: bool

    def misses(self, sensitivities: Floats) -> Floats:
        """In standard errors."""
        return (self.seen - np.interp(np.log(sensitivities), np.log(self.sensitivities), self.expected)) / self.error

    def __str__(self) -> str:
        return f"a {'test' if self.is_test else 'change'} of terms for {self.customers:,} customers"


def measure(panel: Panel, p: Parameters, seed: int, map: Map) -> Response | None:
    """None if too few customers were seen on both old and new terms, or no others show what their months were like."""
    rows = _comparable(panel)
    changed = rows[rows["offer"] != rows["first_offer"]]
    if changed["customer"].nunique() < _FEWEST:
        return None
    sensitivities = _TRIED / panel.units.price
    kinds = changed.groupby(["first_offer", "offer"]).ngroup().to_numpy()
    kind = pd.Series(kinds, changed.index).reindex(rows.index, fill_value=-1).to_numpy()
    effects = _effects(panel, changed, kinds, p, np.append(0.5 / panel.units.price, sensitivities), seed, map)
    effects = np.vstack([effects, np.zeros(effects.shape[1])])  # the last is for rows with no change
    usage, dose = rows["usage"].to_numpy(), effects[kind, 0]
    if not (fitted := _regression(usage, dose, *(pd.factorize(rows[name])[0] for name in ("spell", "month")))):
        return None
    slope, mean, own = fitted
    information = mean @ own**2
    loadings = np.bincount(kind + 1, mean * own, len(effects))[1:] / information
    is_drawn = changed["is_tested"].groupby(kinds).all().to_numpy()
    variance = np.sum(np.bincount(rows["customer"], own * (usage - mean)) ** 2) / information**2
    error = np.sqrt(variance + np.sum((_COINCIDENCE * loadings[~is_drawn]) ** 2))
    expected = loadings @ effects[:-1, 1:]
    return Response(slope, float(error), sensitivities, expected, changed["customer"].nunique(), bool(is_drawn.any()))


def _comparable(panel: Panel) -> pd.DataFrame:
    """Months in spells on one plan, without each one's first: its signal chose the plan, so it is not typical."""
    rows = panel.rows
    starts = rows["is_first"] | (rows["family"] != rows["family"].shift())
    month = rows["day"].to_numpy().astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)
    rows = rows[["usage", "offer", "tenure"]].assign(
        customer=panel.customer, spell=starts.cumsum(), month=month, is_tested=rows["family"] != rows["plan_id"]
    )
    rows = rows[~starts & rows["usage"].notna()]
    rows = rows[rows.groupby("spell")["usage"].transform("sum") > 0]
    return rows.assign(first_offer=rows.groupby("spell")["offer"].transform("first"))


def _effects(
    panel: Panel, changed: pd.DataFrame, kinds: Ints, p: Parameters, sensitivities: Floats, seed: int, map: Map
) -> Floats:
    """By kind of change and sensitivity, the change in the log usage of those whom it reached."""
    rng = np.random.default_rng([seed, 15])
    groups = [rows for _, rows in changed.groupby(kinds)]
    groups = [rows.iloc[rng.permutation(len(rows))[: max(_SCORED // len(groups), 1)]] for rows in groups]
    scored = np.unique(np.concatenate([rows["customer"] for rows in groups]))
    summaries = posteriors(panel.only(np.isin(np.arange(panel.customers), scored)), p, seed, map)
    (first, later), found = standard_draws(_PATHS, 1, seed), np.empty((len(groups), len(sensitivities)))
    for kind, rows in enumerate(groups):
        rows = rows.iloc[np.arange(_PATHS) % len(rows)]
        people = people_from(summaries[scored.searchsorted(rows["customer"])], rows["tenure"].to_numpy(), first, p, p)
        paths, entries = live(p, panel.structure, people, later), rows[["first_offer", "offer"]].iloc[0]
        for at, beta in enumerate(sensitivities):
            tables = lookup.build(
                [(panel.offers[entry],) for entry in entries], p._replace(price_sensitivity=beta), panel.grid
            )
            old, new = (outcomes(tables, np.full(_PATHS, side), paths, beta, False)[USAGE].sum() for side in (0, 1))
            found[kind, at] = np.log((new + 1e-300) / (old + 1e-300))
    return found


def _regression(usage: Floats, dose: Floats, spell: Ints, month: Ints) -> tuple[float, Floats, Floats] | None:
    """Poisson's, with effects for spells and months: the slope, the fitted means, and what those leave of the dose."""
    slope, mean, own = 0.0, np.ones(len(usage)), dose.copy()
    for _ in range(200):
        for cell in (spell, month):
            mean *= (np.bincount(cell, usage) / np.bincount(cell, mean))[cell] + 1e-300
            own -= (np.bincount(cell, mean * own) / np.bincount(cell, mean))[cell]
        if not mean @ own**2 > 1e-6 * (mean @ dose**2):
            return None
        step = float(own @ (usage - mean) / (mean @ own**2))
        slope, mean = slope + step, mean * np.exp(step * own)
    return (slope, mean, own) if np.isfinite(slope) else None
