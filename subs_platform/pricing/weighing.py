"""Which model to believe, and how several become one answer."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from subs_platform.estimation.arrays import Floats
from subs_platform.estimation.bootstrap import bayesian_weights
from subs_platform.pricing.advisers import ModelError
from subs_platform.pricing.spreading import DRAWS, normal, recycled

_RESAMPLES, _FEWEST = 400, 30
_LEAST_WEIGHT = 0.05
_MISSED = 3.5  # standard errors


@dataclass(frozen=True)
class PastChange:
    """The relative change in a plan's revenue that followed a change of its terms, and each model's figure for it."""

    description: str
    actual: float
    std_error: float
    predicted: Mapping[str, float]

    def misses(self) -> dict[str, float]:
        """By model, its error as a share of the change with no response."""
        plain = abs(self.predicted.get("rebill", 0.0))
        return {model: min(abs(told - self.actual) / plain, 1.0) for model, told in self.predicted.items() if plain}


def held_out_errors(predictions: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """Absolute errors in usage and overage, on the customers whom every model predicts."""
    shared = pd.concat(predictions, axis=1, join="inner").dropna().index if predictions else []
    if len(shared) < _FEWEST:
        return {}
    return {
        model: pd.DataFrame({name: (rows[f"expected_{name}"] - rows[name]).abs() for name in ("usage", "overage")}).loc[
            shared
        ]
        for model, rows in predictions.items()
    }


def weights(
    models: list[str], errors: Mapping[str, pd.DataFrame], past: PastChange | None, seed: int
) -> dict[str, float]:
    """A model's chance of being the most accurate on held-out customers, times its likelihood of the past change.

    A model that cannot be scored beside the others starts with an average weight.
    """
    found = pd.Series(1 / max(len(models), 1), models, float)
    if len(scored := [model for model in models if model in errors]) > 1:
        losses = np.array([errors[model].to_numpy() for model in scored])
        losses = (losses / np.maximum(losses.mean(axis=(0, 1)), 1e-300)).sum(axis=2)
        resamples = bayesian_weights((losses.shape[1], _RESAMPLES), np.random.default_rng([seed, 11]))
        wins = np.bincount((losses @ resamples).argmin(axis=0), minlength=len(scored))
        found[scored] = (wins + 0.5) / (wins + 0.5).sum() * len(scored) / len(models)
    if past and (told := pd.Series(past.predicted).reindex(models).dropna()).size:
        misses = (told - past.actual).abs() / past.std_error
        likelihood = (1 + misses**2 / 4) ** -2.5  # Student's, with four degrees of freedom
        found[told.index] *= (likelihood / likelihood.mean()).where(misses < _MISSED, 0.0)
    return (found / (found.sum() or 1)).to_dict()


def among(weights: Mapping[str, float], able: list[str]) -> dict[str, float]:
    """The weights of the models that can answer, without those too slight to matter."""
    found = {model: weights[model] for model in able if weights.get(model)}
    found = {model: weight for model, weight in found.items() if weight >= _LEAST_WEIGHT * sum(found.values())}
    return {model: weight / sum(found.values()) for model, weight in found.items()}


def blend(tables: Mapping[str, pd.DataFrame], weights: Mapping[str, float]) -> pd.DataFrame:
    """The weighted estimate, then draws from each model in proportion, so that disagreement widens the interval."""
    columns = list(dict.fromkeys(name for model in weights for name in tables[model]))
    own: dict[str, Floats] = {model: tables[model].reindex(columns=columns).to_numpy(float) for model in weights}
    rows = [sum(weight * own[model][:1] for model, weight in weights.items())]
    count = min(len(each) for each in own.values()) - 1
    if count:
        rows.append(np.array([each[1 : count + 1] for each in own.values()])[chosen(weights, count), np.arange(count)])
    return pd.DataFrame(np.concatenate(rows), columns=columns)


def chosen(weights: Mapping[str, float], draws: int) -> np.ndarray:
    """The model of each draw, in a low-discrepancy order, so that any run of draws has each in its share."""
    return np.searchsorted(np.cumsum(list(weights.values()))[:-1], np.arange(1, draws + 1) * 0.618034 % 1)


def with_model_error(
    change: pd.DataFrame, today: pd.DataFrame, unresponsive: pd.Series, error: ModelError, offset: float = 0.0
) -> pd.DataFrame:
    """No model is exactly right, so each draw also misjudges the response: all that differs from no response.

    The floor is a share of the change in bills, so that a model that wrongly predicts little is not sure of it.
    That counts the `offset`: the share of bills by which rises and cuts cancel out, as their errors need not.
    """
    response = change.iloc[0] - unresponsive.reindex(change.columns).fillna(0.0)
    level = today.reindex(columns=change.columns, fill_value=0.0).iloc[0]
    net = np.nan_to_num(unresponsive["revenue"] / (level["revenue"] or np.nan))
    floor = -level * (net + np.copysign(offset, net))
    spread = np.hypot(error.of_response * response, error.of_change * floor) * np.sign(
        response.where(response != 0, floor)
    )
    return change + np.outer(recycled(normal(min(len(change) - 1, DRAWS), 8), len(change) - 1), spread)


def explanation(weights: Mapping[str, float], is_scored: bool, past: PastChange | None) -> str:
    """Why these of the models that go by usage, in a sentence."""
    used = among(weights, list(weights))
    tests = ["held-out customers"] * is_scored + [past.description if past else ""] * bool(
        past and set(past.predicted) & set(weights)
    )
    if not used:
        return f"No model is believed, as none predicts {tests[-1]}."
    if len(weights) == 1:
        return f"It rests on {next(iter(used))}, the only demand model that passed its own tests."
    if len(used) == 1:
        return f"It rests on {next(iter(used))}, which best predicts {' and '.join(tests)}."
    shares = " and ".join(f"{model} ({weight:.0%})" for model, weight in used.items())
    why = f"by how well they predict {' and '.join(tests)}" if tests else "as nothing in the data sets them apart"
    return f"It weighs {shares} {why}, and its range covers their disagreement."
