"""The subscription stage: equation 10, with controls that leave only shifters and list prices to identify it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
from scipy import special

from subs_platform.estimation.arrays import Floats, Ints
from subs_platform.estimation.uncertainty import normal_density
from subs_platform.models.flat_rate.controls import Controls, Rows
from subs_platform.models.flat_rate.covariates import independent_columns
from subs_platform.models.flat_rate.data import Options
from subs_platform.models.flat_rate.instruments import PriceEquation, explain_prices
from subs_platform.models.flat_rate.leisure import Leisure
from subs_platform.models.flat_rate.probit import Choices, Probit, cross_products, fit_probit
from subs_platform.models.flat_rate.sample import Months, Sample

Timing = Literal["none", "season", "month"]
_LEAST_VARIATION = 1e-3
_SETTLING = (0.5, 0.8)  # two memories, whose lags together come close to any other's


def log_leisure(sample: Sample, leisure: Leisure, memory: float = 0.0) -> Floats:
    """ln L for every row of `Months`."""
    usual, luck = _usual_and_luck(sample, leisure)
    return usual + sample.months.remembered(luck, memory)


def _usual_and_luck(sample: Sample, leisure: Leisure) -> tuple[Floats, Floats]:
    """The two parts of ln L. Memory acts on the second."""
    months = sample.months
    length = months.stop - months.start
    days = leisure.days(months.customer, length, months.shifter_sums, leisure.carried)
    usual = length * leisure.level[months.customer] if leisure.level_matters else length
    return np.log(usual), np.log(days / length)


def relative_price(months: Months, today: Floats | float, memory: float) -> Floats:
    """P over today's price, for every row of `Months`."""
    price = months.price / today
    return np.exp(months.remembered(np.log(price), memory)) if memory and (price != 1).any() else price


class Specification:
    """The columns of the probit, for every row of `Months`. Prices are relative to today's.

    With `inertia`, it allows for customers who settle slowly after joining. With `selection`, the price at which
    they joined may tell their taste.
    """

    def __init__(
        self,
        sample: Sample,
        options: Options,
        timing: Timing,
        leisure: Leisure,
        *,
        inertia: bool = False,
        selection: bool = False,
    ) -> None:
        self.sample, self.options, self.timing, months = sample, options, timing, sample.months
        self.inertia, self.selection = inertia, selection
        self.rows = np.flatnonzero(months.is_choice)
        self.customer = months.customer[self.rows]
        self.costs = {name: cost for name, cost in self.all_costs().items() if np.ptp(cost[self.rows]) > 0}
        self._standardise(self.columns(leisure))
        self.price_equation: PriceEquation | None = None
        if options.price_instruments is not None:
            self.price_equation = explain_prices(months, sample.price_instruments, self.controls.matrix())
            self._standardise(self.columns(leisure) | self._with_lags("_price_residual", self.price_equation.residual))

    def _standardise(self, columns: dict[str, Floats]) -> None:
        """Set the controls, without those that are constant or follow from the others."""
        months = self.sample.months
        scaled, is_choice = {}, months.is_choice.astype(float)
        for name in list(columns):  # one at a time, as each is as long as the sample
            column = columns.pop(name)
            mean = 0.0 if name == "constant" else column[self.rows].mean(dtype=float)
            spread = np.sqrt(np.mean((column[self.rows] - mean) ** 2))
            if spread > 1e-9 * max(abs(mean), 1e-3):
                scaled[name] = mean, spread, column
        names = list(scaled)
        means, spreads = np.array([entry[:2] for entry in scaled.values()]).T
        controls = np.empty((len(months), len(scaled)), order="F")
        for at, name in enumerate(names):
            controls[:, at] = (scaled.pop(name)[2].astype(float) - means[at]) / spreads[at]
        kept = independent_columns(cross_products(is_choice, controls))
        effects = set(self._times()) if self.timing == "month" else set()
        by_month, others = [at for at in kept if names[at] in effects], [at for at in kept if names[at] not in effects]
        kept = by_month + others
        self.names, self.means, self.spreads = [names[at] for at in kept], means[kept], spreads[kept]
        self.controls = Controls.of(controls, months.calendar, by_month, others)

    def columns(self, leisure: Leisure) -> dict[str, Floats]:
        """Every control, in the data's own units. Names of all but the constant and the traits begin with _."""
        customer = self.sample.months.customer
        columns = {"constant": np.ones(len(customer))}
        columns |= {
            name: trait.to_numpy(np.float32 if "=" in name else float)[customer]
            for name, trait in self.sample.traits.items()
        }
        columns |= {f"_{name}": values[customer] for name, values in leisure.controls.items()}
        if self.options.switching_cost:
            columns["_tenure"] = np.log1p(self.sample.months.tenure)
        return columns | self._nuisances() | self._times() | self._products() | self._corrections()

    def _products(self) -> dict[str, Floats]:
        """Each offer has its own level of demand, and so has each size of account."""
        offers, seats, customer = self.sample.offers, self.sample.seats, self.sample.months.customer
        columns = {f"_{name}": offers.of_customer[customer] == at for at, name in enumerate(offers.names)}
        return columns | ({"_seats": np.log(seats)[customer]} if seats.max() > 1 else {})

    def _corrections(self) -> dict[str, Floats]:
        months = self.sample.months
        columns = {f"_newness_{memory}": memory**months.age for memory in _SETTLING if self.inertia}
        if self.selection:
            joined_at = np.log(months.price[~months.follows] / self.sample.price)
            columns |= self._with_lags("_joining_price", joined_at[months.customer])
        return columns

    def _with_lags(self, name: str, column: Floats) -> dict[str, Floats]:
        lags = {
            f"{name}_{memory}": self.sample.months.remembered(column, memory) for memory in _SETTLING if self.inertia
        }
        return {name: column} | lags

    def all_costs(self) -> dict[str, Floats]:
        """X₂ of section 5. Month effects take in a rival's entry."""
        months, entry, costs = self.sample.months, self.options.rival_entry, {}
        if self.options.switching_cost:
            costs["tenure"] = np.log1p(months.tenure)
        if entry and self.timing != "month":
            costs["rival"] = (self.sample.origin + months.start >= np.datetime64(entry)).astype(float)
        return costs

    def _nuisances(self) -> dict[str, Floats]:
        """A month's length, time since joining, and the price of one's cohort predict choices but identify nothing."""
        months = self.sample.months
        first = np.flatnonzero(~months.follows)
        cohort = months.calendar[first] - months.calendar.min()
        paid = np.bincount(cohort, np.log(months.price[first])) / np.maximum(np.bincount(cohort), 1)
        return {
            "_length": np.log(months.stop - months.start),
            "_age": np.log(np.maximum(months.age, 1)),
            "_cohort_price": paid[cohort][months.customer],
        }

    def _times(self) -> dict[str, Floats]:
        months = self.sample.months
        if self.timing == "season":
            years = (self.sample.origin.astype(np.int64) + (months.start + months.stop) / 2) / 365.25
            return {"_trend": years, "_sine": np.sin(2 * np.pi * years), "_cosine": np.cos(2 * np.pi * years)}
        if self.timing == "month":
            seen = np.unique(months.calendar[self.rows])
            month = np.clip(months.calendar, seen[0], seen[-1])
            return {f"_month_{at}": month == at for at in seen}
        return {}

    def choices(self, leisure: Leisure, extra: Mapping[str, Floats] | None = None, memory: float = 0.0) -> Choices:
        """For every row of `Months`, at this estimate of the usage stage."""
        return self.by_memory(leisure, extra)(memory)

    def by_memory(self, leisure: Leisure, extra: Mapping[str, Floats] | None = None) -> Callable[[float], Choices]:
        """`choices` at any memory, with the rest of the work done once."""
        months, others = self.sample.months, list(self.controls.others)
        for name, values in leisure.controls.items():
            if f"_{name}" in self.names:
                at = self.names.index(f"_{name}")
                others[at - len(self.names)] = ((values - self.means[at]) / self.spreads[at])[self._owners]
        controls = replace(self.controls, others=tuple(others)).widened(*(extra or {}).values())
        costs = np.array(list(self.costs.values())).reshape(-1, len(months)).T
        usual, luck = _usual_and_luck(self.sample, leisure)

        def choices(memory: float) -> Choices:
            price = relative_price(months, self.sample.price, memory)
            return Choices(months.subscribed, usual + months.remembered(luck, memory), price, costs, controls, memory)

        return choices

    @cached_property
    def _owners(self) -> Ints:
        """The customer of each row, in the controls' order."""
        return self.sample.months.customer[self.controls.order]

    def fit(
        self, choices: Choices, weights: Floats, start: Floats | None = None, slope: float | None = None
    ) -> "Equation":
        if sigma := self.options.fixed.get("sigma_u"):
            slope = 1 / sigma
        probit = fit_probit(choices, self.weights(weights), start, slope)
        return Equation(self, choices, probit)

    def weights(self, by_customer: Floats) -> Floats:
        """By row of `Months`, with none on those that are not choices."""
        return by_customer[self.sample.months.customer] * self.sample.months.is_choice


@dataclass(frozen=True, eq=False)
class Equation:
    specification: Specification
    choices: Choices
    probit: Probit
    memory_variance: float = 0.0  # what estimating the memory adds to the slope's

    @property
    def slope(self) -> float:
        """1 / σ_u."""
        return float(self.probit.theta[0])

    @cached_property
    def covariance(self) -> Floats:
        return self.probit.covariance(self.specification.sample.months.customer)

    @property
    def slope_error(self) -> float:
        """Infinite where the controls leave nothing to identify it."""
        if np.std(self.identifying) < _LEAST_VARIATION:
            return np.inf
        return float(np.sqrt(self.covariance[0, 0] + self.shared_variance))

    @cached_property
    def shared_variance(self) -> float:
        """The part of the slope's variance that a bootstrap over customers cannot see."""
        return self._shock_variance() + self._instrument_variance()

    def _instrument_variance(self) -> float:
        """What errors in the price equation add, through its residual."""
        spec, probit = self.specification, self.probit
        if spec.price_equation is None:
            return 0.0
        per_unit = probit.theta[1 + len(spec.costs) :][: len(spec.names)] / spec.spreads
        effect = sum(slope for name, slope in zip(spec.names, per_unit, strict=True) if name.startswith("_price_res"))
        weighted = probit.residual[:, None] ** 2 * spec.price_equation.errors
        crossed = np.vstack([block.T @ weighted for block in probit.regressors()])
        return float(np.sum((effect * probit.inverse_information[0] @ crossed) ** 2))

    def _shock_variance(self) -> float:
        """What shocks to demand that a place shares in a month add to the slope's variance, if choices show any.

        They are as local as the shifters are.
        """
        spec = self.specification
        group, month = spec.sample.shifters.group[spec.customer], spec.sample.months.calendar[spec.rows]
        _, cell, sizes = np.unique(group * 10_000 + month, return_inverse=True, return_counts=True)
        score = self.probit.residual[spec.rows]
        if (large := sizes >= 20).sum() < 5:
            return 0.0
        squares = (np.bincount(cell, score) ** 2 / (np.bincount(cell, score**2) + 1e-12))[large]
        shared = sum(
            np.allclose(column, (np.bincount(cell, column) / sizes)[cell])
            for column in (whole[spec.rows] for whole in self.choices.controls.matrix().T)
        )
        if (freedom := large.sum() - shared - 1) < 3 or special.chdtrc(freedom, squares.sum()) > 0.05:
            return 0.0
        return float((squares.sum() / freedom - 1) * self.probit.inverse_information[0, 0])

    @cached_property
    def identifying(self) -> Floats:
        """By choice, the part of ln(L / P) that the controls do not explain."""
        return self.unexplained(self.choices.log_leisure - np.log(self.choices.price))

    def unexplained(self, values: Floats) -> Floats:
        """By choice, what a regression on the controls leaves of a column of `Months`."""
        controls = self.choices.controls
        rows = Rows(controls, self.specification.sample.months.is_choice.astype(float))
        slopes = np.linalg.lstsq(rows.cross_products(rows.weights), rows.totals(values[rows.kept]), rcond=1e-12)[0]
        return (values - controls @ slopes)[self.specification.rows]

    @cached_property
    def extra_cost(self) -> Floats:
        """δ'X₂ by row, relative to today's price."""
        return self.choices.costs @ self.probit.theta[1 : 1 + self.choices.costs.shape[1]]

    @cached_property
    def value(self) -> Floats:
        """By row, the median of ln(W / today's price), over σ_u."""
        split = 1 + self.choices.costs.shape[1]
        return self.slope * self.choices.log_leisure + self.choices.controls @ self.probit.theta[split:]

    def index(self, price: Floats | float) -> Floats:
        return self.value - self.slope * np.log(np.maximum(price + self.extra_cost, 1e-6))

    @property
    def elasticity(self) -> float:
        """Equation 11 at today's price, over the main offer's choices."""
        spec = self.specification
        rows = spec.rows[spec.sample.offers.of_customer[spec.customer] == 0]
        index, cost = self.index(1.0)[rows], np.maximum(1 + self.extra_cost[rows], 1e-6)
        return float(-self.slope * np.mean(normal_density(index) / cost) / np.mean(special.ndtr(index)))

    def parameters(self, weights: Floats, with_constant: bool) -> dict[str, float]:
        """β and the correlated effects of Assumption 3, which act on what the traits leave of μ and of tenure."""
        spec, price = self.specification, self.specification.sample.price
        sigma = 1 / self.slope if self.slope > 0 else np.inf
        split = 1 + self.choices.costs.shape[1]
        coefficient = self.probit.theta[split:].copy()
        is_trait = np.array([not name.startswith("_") for name in spec.names])
        rows = Rows(self.choices.controls, spec.weights(weights))
        gram = rows.cross_products(rows.weights)[is_trait]
        shared = np.linalg.lstsq(gram[:, is_trait], gram[:, ~is_trait], rcond=1e-12)[0]
        coefficient[is_trait] += shared @ coefficient[~is_trait]
        per_unit = dict(zip(spec.names, coefficient / spec.spreads * sigma, strict=True))
        found = {"sigma_u": sigma} | ({"memory": self.choices.memory} if spec.inertia else {})
        if with_constant:
            found["beta_0"] = np.log(price) + sigma * coefficient[is_trait] @ np.append(
                1, -(spec.means / spec.spreads)[is_trait][1:]
            )
        found |= {f"beta_{name}": value for name, value in per_unit.items() if name in spec.sample.traits}
        found |= {f"sigma_u{name}": per_unit[name] for name in ("_mu", "_log_usage", "_tenure") if name in per_unit}
        return found | {
            f"delta_{name}": price * delta for name, delta in zip(spec.costs, self.probit.theta[1:], strict=False)
        }
