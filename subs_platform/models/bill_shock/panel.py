"""From billing cycles to each customer's history of choices and usage."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import scipy  # which loads the slow scipy.stats on first use
from numpy.typing import NDArray

from subs_platform.errors import InputError
from subs_platform.estimation.arrays import Floats, Ints
from subs_platform.estimation.result import CannotFit, Status
from subs_platform.models.bill_shock import arms
from subs_platform.models.bill_shock import histories as h
from subs_platform.models.bill_shock.data import PARTS, Data
from subs_platform.models.bill_shock.lookup import Grid
from subs_platform.models.bill_shock.offers import Offer, by_provider, obstacle, offer_of
from subs_platform.models.bill_shock.parameters import Structure, Units
from subs_platform.tariffs.catalogue import Catalogue, days

_LONGEST = 36  # months of a history; earlier ones count as prior experience
_GRID_SIZE = 160
FEWEST_EVENTS = 10


@dataclass(frozen=True)
class Period:
    """What was on sale for a stretch of time: our offers by plan id, and each rival's menu."""

    ours: dict[str, int]
    rivals: list[list[Offer]]


@dataclass(frozen=True, eq=False)
class Panel:
    """`rows` has a row per active month, by customer and day, and one more for each who left."""

    rows: pd.DataFrame
    offers: list[Offer]
    periods: list[Period]
    catalogue: Catalogue
    structure: Structure
    units: Units
    grid: Grid
    today: int
    counts: dict[str, int]

    @property
    def start(self) -> Ints:
        return np.append(np.flatnonzero(self.rows["is_first"]), len(self.rows))

    @property
    def customer(self) -> Ints:
        return self.rows["is_first"].to_numpy().cumsum() - 1

    @property
    def customers(self) -> int:
        return int(self.rows["is_first"].sum())

    def only(self, is_kept: NDArray[np.bool_]) -> "Panel":
        """The customers for whom `is_kept` is true."""
        return replace(self, rows=self.rows[is_kept[self.customer]].reset_index(drop=True))

    def sample(self, size: int, seed: int) -> "Panel":
        return self.only(np.random.default_rng(seed).permutation(self.customers) < size)

    def bands(self, part: str = "") -> Floats:
        """A part of usage, by row and band."""
        whole, off_peak = self.rows[f"{part}usage"].to_numpy(), self.rows[f"off_peak_{part}usage"].to_numpy()
        off_peak = off_peak * self.structure.bands
        found = np.column_stack([whole - off_peak, off_peak])
        return np.where(found < 1e-9 * self.units.usage, 0.0, found)

    def inside(self) -> Floats:
        """The least and the most in-network usage, by row and band."""
        usage, least = self.bands()[..., None], self.bands("in_network_")
        bounds = np.stack([least, least + self.bands("unknown_network_")], -1) * self.structure.networks
        return np.where(bounds > usage * (1 - 1e-9), usage, bounds)

    def terms(self, column: str = "offer") -> Floats:
        """The fields of `Offer`, by row."""
        return np.array(self.offers, float)[self.rows[column]].T


def prepare(data: Data, structure: Structure | None = None) -> Panel:
    catalogue = Catalogue.of(data.plans)
    rows = _with_versions(_sorted(data.cycles), catalogue)
    tested = arms.tested_plans(rows)
    catalogue = arms.off_sale(catalogue, tested)
    rows["family"] = rows["plan_id"].astype(object).replace(tested)
    today, everyone = int(rows["day"].max()) if len(rows) else 0, rows["customer_id"].nunique()
    today = int(days(pd.Series([data.as_of]), today)[0])
    rows = _expressible(rows, catalogue)
    held = [catalogue.plans[version] for version in rows["version"].unique()]
    if not any(offer_of(plan, Structure()).price for plan in held):
        reason = "No one is on a monthly plan that charges for usage at one price, without rollover."
        raise CannotFit(Status.SKIPPED, reason, "It applies only to such plans.")
    if not rows["usage"].sum() > 0:
        raise CannotFit(Status.NOT_IDENTIFIED, "No whole cycle shows any usage.", "Supply usage for whole cycles.")
    extreme = _extreme(rows) if structure is None else []
    rows = rows[~rows["customer_id"].isin(extreme)].reset_index(drop=True)
    structure = structure or _structure(rows, catalogue)
    rows = _with_exits(rows)
    offers, index, periods, rows["period"] = on_sale(catalogue, structure, rows["day"].to_numpy())
    rows["offer"] = rows["version"].map(index)
    rows, counts = _with_events(rows, offers, periods)
    counts |= {"extreme": len(extreme), "left_out": everyone - len(extreme) - int(rows["is_first"].sum())}
    is_pooled = any(offer.is_pooled for offer in offers)
    peak = rows["usage"] - rows["off_peak_usage"] * structure.bands
    fees, _, prices = np.array(offers, float)[rows["offer"]].T[:3]
    usage, price = peak[peak > 0].mean(), prices[prices > 0].mean()
    units = Units(float(usage), float(fees.mean() or usage * price), float(price))
    low, high = (
        -1.5 * peak.std(ddof=0) - 0.2 * usage,
        1.5 * (rows["usage"] if is_pooled else peak).quantile(0.995) + usage,
    )
    grid = Grid(float(low), float(high - low) / (_GRID_SIZE - 1), _GRID_SIZE)
    return Panel(rows, offers, periods, catalogue, structure, units, grid, today, counts)


def on_sale(
    catalogue: Catalogue, structure: Structure, on: Ints
) -> tuple[list[Offer], dict[int, int], list[Period], Ints]:
    """Our distinct offers, the offer of each version, what each period had on sale, and each day's period."""
    plans = catalogue.plans
    offered = {at: offer_of(plans[at], structure) for at in catalogue.ours() if not obstacle(plans[at])}
    offers, (period, menus) = sorted(set(offered.values())), catalogue.periods(on)
    index = {at: offers.index(offer) for at, offer in offered.items()}
    periods = [
        Period(
            {plans[at].plan_id: index[at] for at in menu if at in index},
            by_provider((plans[at] for at in menu if at not in index), structure),
        )
        for menu in menus
    ]
    return offers, index, periods, period


def _sorted(cycles: pd.DataFrame) -> pd.DataFrame:
    if lacking := [name for name in ("customer_id", "cycle_start", "plan_id", "usage") if name not in cycles]:
        raise InputError("cycles", f"it lacks {', '.join(lacking)}", "Add the columns")
    defaults = {"left_on": None, "is_censored": False, "prior_months": 0} | dict.fromkeys(PARTS, 0.0)
    rows = cycles.assign(**{name: value for name, value in defaults.items() if name not in cycles})
    rows = rows.assign(day=days(rows["cycle_start"])).sort_values(["customer_id", "day"], ignore_index=True)
    if rows.duplicated(["customer_id", "day"]).any():
        raise InputError("cycles", "a customer has two rows for one day", "Give one row per customer and cycle")
    parts = rows[list(PARTS)].astype(float)
    if (parts < 0).any(axis=None) or np.isinf(parts).any(axis=None):
        raise InputError("cycles", "some usage is negative or infinite", "Correct it, or leave it null")
    rows[list(PARTS)] = parts.fillna(0.0).where(parts["usage"].notna(), axis=0)
    return rows.assign(is_first=rows["customer_id"] != rows["customer_id"].shift())


def _with_versions(rows: pd.DataFrame, catalogue: Catalogue) -> pd.DataFrame:
    if "plan_version" in rows:
        terms_on = days(rows["plan_version"])
    else:
        is_taken = rows["is_first"] | (rows["plan_id"] != rows["plan_id"].shift())
        terms_on = rows["day"].where(is_taken).ffill().to_numpy(np.int64)
    return rows.assign(version=catalogue.version(rows["plan_id"], terms_on))


def _expressible(rows: pd.DataFrame, catalogue: Catalogue) -> pd.DataFrame:
    """A history ends at the first plan that the model cannot express, as in section A.1, and is kept short."""
    is_usable = np.array([*(not obstacle(plan) for plan in catalogue.plans), False])[rows["version"]]
    customer = rows["is_first"].cumsum()
    is_kept = pd.Series(is_usable).groupby(customer).cummin().astype(bool)
    rows = rows.assign(
        is_censored=rows["is_censored"].fillna(False).astype(bool) | ~is_kept.groupby(customer).transform("all")
    )
    prior = rows["prior_months"].fillna(0).groupby(customer).transform("first")
    rows = rows.assign(tenure=(prior + rows.groupby(customer).cumcount()).astype(np.int64))[is_kept]
    rows = rows[rows.groupby(customer[is_kept]).cumcount(ascending=False) < _LONGEST].reset_index(drop=True)
    return rows.assign(is_first=rows["customer_id"] != rows["customer_id"].shift())


def _extreme(rows: pd.DataFrame) -> list[str]:
    """Tastes are normal, so one customer far beyond the rest would decide the fit."""
    usage = rows[rows["usage"] > 0].groupby("customer_id")["usage"].agg(["mean", "max"])
    return usage.index[(usage > [2, 3] * usage.quantile(0.98, interpolation="lower")).any(axis=1)].tolist()


def _structure(rows: pd.DataFrame, catalogue: Catalogue) -> Structure:
    """A distinction that no plan of ours prices is dropped, since nobody's behaviour turns on it."""
    metered = [plan for at in catalogue.ours() if offer_of(plan := catalogue.plans[at], Structure()).price]
    total = rows[list(PARTS)].sum() / rows["usage"].sum()
    bands = 0.001 < total["off_peak_usage"] < 0.999 and any(plan.free_off_peak for plan in metered)
    networks = 0.001 < total["in_network_usage"] < 0.999 and any(plan.free_in_network for plan in metered)
    return Structure(bool(bands), bool(networks), bool(bands and has_boundary_calls(rows)), False)


def has_boundary_calls(rows: pd.DataFrame) -> bool:
    """Enough of them, on both sides."""
    after = rows["off_peak_boundary_usage"]
    return min((after > 0).sum(), (rows["boundary_usage"] > after * (1 + 1e-9)).sum()) >= 5 * FEWEST_EVENTS


def _with_exits(rows: pd.DataFrame) -> pd.DataFrame:
    is_last = rows["is_first"].shift(-1, fill_value=True) & ~rows["is_censored"]
    exits = rows[is_last & rows["left_on"].notna()]
    exits = exits.assign(is_first=False, tenure=exits["tenure"] + 1, **dict.fromkeys(PARTS, np.nan))
    exits = exits.assign(day=np.maximum(days(exits["left_on"]), exits["day"] + 1), is_exit=True, is_in_base=False)
    rows = rows.assign(is_exit=False, is_in_base=is_last & rows["left_on"].isna())
    return pd.concat([rows, exits]).sort_index(kind="stable").reset_index(drop=True)


def _with_events(rows: pd.DataFrame, offers: list[Offer], periods: list[Period]) -> tuple[pd.DataFrame, dict[str, int]]:
    rows = rows.assign(before=rows["offer"].shift().mask(rows["is_first"], -1).astype(np.int64))
    rows["plan_before"] = rows["plan_id"].shift().mask(rows["is_first"], rows["plan_id"])
    is_switch = (rows["plan_id"] != rows["plan_before"]) & (rows["offer"] != rows["before"])
    conditions = [rows["is_first"] & (rows["tenure"] > 0), rows["is_first"], rows["is_exit"], is_switch]
    event = np.select(conditions, [h.UNSEEN, h.JOINS, h.LEAVES, h.SWITCHES], h.STAYS)
    is_tested = rows["family"] != rows["plan_id"]
    event[is_tested | (is_tested.shift(fill_value=False) & ~rows["is_first"])] = h.UNSEEN  # their menu is not known
    counts = {"switches": int((event == h.SWITCHES).sum()), "unavailable": 0, "dominated": 0}
    active = np.flatnonzero((event == h.JOINS) | (event == h.SWITCHES))
    for (period, offer), at in rows.iloc[active].groupby(["period", "offer"]).indices.items():
        menu = periods[period].ours.values()
        is_dominated = any(offers[other].dominates(offers[offer]) for other in menu)
        if offer not in menu or is_dominated:
            counts["dominated" if offer in menu else "unavailable"] += len(at)
            event[active[at]] = h.UNSEEN
    month = pd.Series(rows["day"].to_numpy().astype("datetime64[D]").astype("datetime64[M]").astype(np.int64))
    is_rush = _exit_rushes(rows["is_exit"], rows["tenure"], event >= h.STAYS)
    is_rush |= _exit_rushes(rows["is_exit"], month, (event >= h.STAYS) & ~is_rush)
    counts |= {"choices": len(active), "rushed_exits": int((is_rush & rows["is_exit"]).sum())}
    return rows.assign(event=np.where(is_rush, h.UNSEEN, event)), counts


def _exit_rushes(is_exit: pd.Series, month: pd.Series, is_renewal: NDArray[np.bool_]) -> pd.Series:
    """The renewals of months in which far more leave than usual, like the paper's graduations or a contract's end."""
    months = is_exit[is_renewal].groupby(month[is_renewal]).agg(["sum", "size"])
    rate = (months["sum"] / months["size"]).to_numpy()
    usual = np.median(np.repeat(rate, months["size"])) if len(rate) else 0.0
    chance = scipy.stats.binom.sf(months["sum"] - 1, months["size"], min(2 * usual, 1))
    is_rush = (rate > 3 * usual + 0.02) & (chance < 1e-4)
    return month.isin(months.index[is_rush & (months["sum"] >= FEWEST_EVENTS)]) & is_renewal
