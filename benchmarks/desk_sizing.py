"""Each model's error beyond its own draws, sized on development businesses. Score the desk on others.

python -m benchmarks.desk_sizing FOLDER FIRST_SEED tiers=36 flat=24 ...
It takes the pair with the best interval score (Gneiting and Raftery, 2007), which charges for width and for misses.
"""

import itertools
import sys
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
import pandas as pd

from benchmarks.desk_cases import case
from benchmarks.desk_study import businesses
from benchmarks.desk_worlds import KINDS
from subs_platform.pricing import Desk
from subs_platform.pricing.advisers import ModelError
from subs_platform.pricing.spreading import normal

FACTORS = (0.8, 0.9, 1.1, 1.25)
OF_RESPONSE = (0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.7)
OF_CHANGE = (0.03, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4)  # never nothing, as simulations are kinder than life


class Question(NamedTuple):
    """Changes in five years' revenue, as shares of it."""

    truth: float
    draws: np.ndarray  # the estimate first, with no model error
    unresponsive: float

    def interval(self, error):
        response, change = np.log((1 + self.draws[0]) / (1 + self.unresponsive)), np.log1p(self.unresponsive)
        spread = np.hypot(error.of_response * response, error.of_change * change)
        return np.quantile(((1 + self.draws) * np.exp(spread * normal(len(self.draws) - 1, 8)) - 1)[1:], [0.025, 0.975])


def questions(studied):
    with mock.patch.object(Desk, "_error", return_value=ModelError(0.0, 0.0)):
        predicted = {factor: studied.predicted(studied.scenario(factor)) for factor in FACTORS}
    return [Question(studied.gains[factor], *each) for factor, each in predicted.items() if each]


def scores(asked):
    truth, rows = np.array([each.truth for each in asked]), []
    for sizes in [(0.0, 0.0), *itertools.product(OF_RESPONSE, OF_CHANGE)]:
        lower, upper = np.transpose([each.interval(ModelError(*sizes)) for each in asked])
        miss = np.maximum(np.maximum(lower - truth, truth - upper), 0)
        rows.append((*sizes, (miss == 0).mean(), np.median(upper - lower) / 2, (upper - lower + 40 * miss).mean()))
    return pd.DataFrame(rows, columns=["of_response", "of_change", "covered", "half_width", "score"])


if __name__ == "__main__":
    for kind, seeds in itertools.groupby(businesses(sys.argv[2], sys.argv[3:]), key=lambda pair: pair[0]):
        asked = [each for _, seed in seeds for each in questions(case(kind, seed, Path(sys.argv[1])))]
        if asked:
            table = scores(asked)
            print(f"{KINDS[kind].model}, {len(asked)} questions. With no error, and then the best:")
            print(pd.concat([table[:1], table[1:].nsmallest(4, "score")]).round(4).to_string(index=False))
