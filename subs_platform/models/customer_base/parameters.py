"""The parameters: their names, weak priors, and the map from the optimiser's free vector to rates."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
from scipy import special

from subs_platform.errors import InputError
from subs_platform.estimation.arrays import Floats

PROCESSES = ("initial_acquisition", "initial_churn", "repeat_acquisition", "repeat_churn")
_TIED = ("acquisition", "churn", "acquisition", "churn")
_LINKS: dict[str, tuple[Any, Any]] = {
    "log": (np.log, np.exp),
    "logit": (special.logit, special.expit),
    "atanh": (np.arctanh, np.tanh),
    "identity": (np.asarray, np.asarray),
}


@dataclass(frozen=True)
class Rates:
    """The model's primitives, a row per process. A customer's log λ is `log_scale + loading @ z`."""

    log_scale: Floats
    loading: Floats
    shape: Floats
    effects: Floats
    renewal: Floats  # by billing cycle, the log factor on churn in the months when it renews
    ever: Floats  # the shares ever acquired, and ever reacquired after a loss
    selection: Floats  # the slope on z of the log-odds of being in the panel


@dataclass(frozen=True)
class Parameter:
    name: str
    link: str
    prior_mean: float
    prior_sd: float


@dataclass(frozen=True)
class Layout:
    """Which parameters a fit has.

    With `tied`, returning customers leave as new ones do, former ones return at a steady multiple of their
    own acquisition rate, and the two rates are uncorrelated.

    A free scale is carried as the log cumulative hazard at a typical duration, which barely moves with the shape.
    """

    covariates: tuple[str, ...] = ()
    renewal_cycles: tuple[int, ...] = ()
    tied: bool = False
    selection: bool = False
    opening: bool = False
    history_months: int = 60
    ever_prior: tuple[float, float] = (0.0, 2.0)
    fixed: Mapping[str, float] = field(default_factory=dict)

    @property
    def processes(self) -> tuple[str, ...]:
        return _TIED if self.tied else PROCESSES

    @property
    def dimensions(self) -> int:
        return 2 if self.tied else 4

    @cached_property
    def parameters(self) -> list[Parameter]:
        found = []
        for index, process in enumerate(dict.fromkeys(self.processes)):
            found += [
                Parameter(f"{process}_scale", "log", *((-1.0, 2.0) if index else (-2.0, 3.0))),
                Parameter(f"{process}_shape", "log", 0.0, 0.7),
                Parameter(f"{process}_spread", "log", -0.2, 0.7),
                *(Parameter(f"{process}_{name}", "identity", 0.0, 1.0) for name in self.covariates),
            ]
        found += [Parameter("ever_acquired", "logit", *self.ever_prior)]
        found += [Parameter("ever_reacquired", "logit", 0.0, 2.0)]
        if self.tied:
            found += [Parameter("reacquisition_scale", "log", -4.0, 2.0)]
        else:
            found += [Parameter(f"correlation_{a}_{b}", "atanh", 0.0, 0.7) for a, b in combinations(PROCESSES, 2)]
        if self.selection:
            found += [Parameter(f"selection_{process}", "identity", 0.0, 1.0) for process in PROCESSES]
        if self.opening:
            found += [
                Parameter("opening_churn_scale", "log", -3.5, 2.0),
                Parameter("opening_churn_shape", "log", 0.0, 0.3),
            ]
        found += [Parameter(f"renewal_effect_{months}", "identity", 2.0, 3.0) for months in self.renewal_cycles]
        return found

    @cached_property
    def free(self) -> list[Parameter]:
        return [parameter for parameter in self.parameters if parameter.name not in self.fixed]

    @cached_property
    def prior(self) -> tuple[Floats, Floats]:
        return np.array([p.prior_mean for p in self.free]), np.array([p.prior_sd for p in self.free])

    @cached_property
    def _held(self) -> dict[str, float]:
        links = {p.name: p.link for p in self.parameters if not p.name.startswith(("correlation", "selection"))}
        held = {}
        if not self.free:
            raise InputError("setting customer_base.fixed", "it fixes every parameter", "Leave one to estimate")
        for name, value in self.fixed.items():
            place = f"setting customer_base.fixed.{name}"
            if name not in links:
                raise InputError(place, "this fit cannot fix that parameter", f"Choose from {', '.join(links)}")
            with np.errstate(all="ignore"):
                held[name] = float(_LINKS[links[name]][0](value))
            at_limit = (value == 0 and name.endswith("_spread")) or (value in (0, 1) and links[name] == "logit")
            if at_limit:
                held[name] = float(np.clip(held[name], -25, 25))
            elif not np.isfinite(held[name]):
                remedy = "Give a positive scale, shape or spread, and a share between 0 and 1"
                raise InputError(place, f"{value} is out of range", remedy)
        return held

    def _log_duration(self, process: str) -> float:
        if f"{process}_scale" in self.fixed:
            return 0.0
        return float(np.log(self.history_months if process == self.processes[0] else 12))

    def rates(self, theta: Floats) -> Rates:
        """`theta` may be complex and have leading axes, which is how `pull_back` differentiates this."""
        zero = np.zeros(theta.shape[:-1], theta.dtype)
        values = {p.name: theta[..., i] for i, p in enumerate(self.free)}
        values |= {name: zero + value for name, value in self._held.items()}

        def stack(items: list[Any]) -> Floats:
            if not zero.ndim:  # the usual case, which np.stack takes ten times as long over
                return np.array(items, theta.dtype)
            return np.stack(items, axis=zero.ndim) if items else np.zeros((*zero.shape, 0), theta.dtype)

        log_scale, loading, shape, effects = [], [], [], []
        for index, process in enumerate(self.processes):
            shape.append(np.exp(values[f"{process}_shape"]))
            log_scale.append(values[f"{process}_scale"] - shape[-1] * self._log_duration(process))
            effects.append(stack([values[f"{process}_{name}"] for name in self.covariates]))
            row = [values.get(f"correlation_{other}_{process}", zero) for other in PROCESSES[: self.dimensions]]
            row[index % self.dimensions] = zero + 1
            length = np.sqrt(sum(entry * entry for entry in row))
            loading.append(stack([np.exp(values[f"{process}_spread"]) * entry / length for entry in row]))
        if self.tied:  # the acquisition shape tells how a product spreads, not how its leavers return
            log_scale[2], shape[2] = values["reacquisition_scale"], zero + 1
        if self.opening:
            log_scale.append(values["opening_churn_scale"])
            loading.append(loading[1])
            shape.append(np.exp(values["opening_churn_shape"]))
            effects.append(effects[1])
        renewal = stack([values[f"renewal_effect_{months}"] for months in self.renewal_cycles])
        ever = 1 / (1 + np.exp(-stack([values["ever_acquired"], values["ever_reacquired"]])))
        selection = stack([values.get(f"selection_{p}", zero) for p in PROCESSES[: self.dimensions]])
        return Rates(stack(log_scale), stack(loading), stack(shape), stack(effects), renewal, ever, selection)

    def pull_back(self, theta: Floats, by_rates: Rates) -> Floats:
        """The gradient by `theta`, from that by each primitive (complex-step differentiation)."""
        step = 1e-30
        moved = self.rates(theta + 1j * step * np.eye(len(theta)))
        parts = [(getattr(moved, f.name).imag, getattr(by_rates, f.name)) for f in fields(Rates)]
        return np.sum([(slope * by).reshape(len(theta), -1).sum(axis=1) for slope, by in parts], axis=0) / step

    def linked(self, theta: Floats) -> Floats:
        """The free parameters in the paper's terms, each on its link's scale."""
        rates, values = self.rates(theta), {p.name: theta[i] for i, p in enumerate(self.free)}
        values |= {
            f"{process}_scale": rates.log_scale[i] for i, process in enumerate(self.processes[: self.dimensions])
        }
        if not self.tied:
            unit = rates.loading / np.linalg.norm(rates.loading, axis=1, keepdims=True)
            for (i, a), (j, b) in combinations(enumerate(PROCESSES), 2):
                values[f"correlation_{a}_{b}"] = np.arctanh(unit[i] @ unit[j])
        if self.selection:
            slopes = np.linalg.solve(rates.loading[:4].T, rates.selection)
            values |= {f"selection_{process}": slope for process, slope in zip(PROCESSES, slopes, strict=True)}
        return np.array([values[p.name] for p in self.free])

    def natural(self, linked: Floats) -> Floats:
        """Undo the links along the last axis."""
        return np.stack([_LINKS[p.link][1](linked[..., i]) for i, p in enumerate(self.free)], axis=-1)

    def adopt(self, other: "Layout", theta: Floats) -> Floats:
        """Another layout's estimate as a starting point for this one."""
        values, rates = {p.name: theta[i] for i, p in enumerate(other.free)}, other.rates(theta)
        process = self.processes[0]
        values[f"{process}_scale"] = rates.log_scale[0] + rates.shape[0] * self._log_duration(process)
        return np.array([values.get(p.name, p.prior_mean) for p in self.free])
