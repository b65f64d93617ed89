"""A scenario month by month. Today's customers are slow to change plan, while new ones choose from the menu at once."""

import numpy as np

from subs_platform.estimation.arrays import Floats
from subs_platform.models.bill_shock.parameters import Parameters
from subs_platform.models.bill_shock.paths import live, newcomers, standard_draws
from subs_platform.models.bill_shock.projection import Shop, base_paths, coarse
from subs_platform.models.bill_shock.state import State

MONTHS = 36  # by then nearly all have reconsidered
_MANY, _FEW = 1024, 128
_LEAST_CHANCE = 0.2  # or one unlikely joiner would stand for a crowd


class Followed:
    """A sample of today's customers, or of visitors, under one value of the parameters."""

    def __init__(self, state: State, p: Parameters, today: Shop, people: int, are_new: bool) -> None:
        self.p, self.grid = p, coarse(state.grid)
        if are_new:
            first, later = standard_draws(people, MONTHS, state.seed + 1)
            self.paths, self.held = live(p, state.structure, newcomers(p, first), later), None
        else:
            who = np.resize(np.random.default_rng([state.seed, 16]).permutation(len(state.held)), people)
            self.paths, self.held = base_paths(state, p, who, state.seed, MONTHS), state.held[who]
        found = today.by_month(p, self.grid, self.paths, self.held)
        # The fit describes those who joined. Each stands for as many visitors as one over their chance of joining.
        self.weights = 1 / np.maximum(found[0, :, 0], _LEAST_CHANCE) if are_new else np.ones(people)
        self.today = self.weights @ found

    def under(self, shop: Shop) -> Floats:
        """By measure and month: subscribers over today's, and then the change in each other measure per subscriber."""
        then, least = self.weights @ shop.by_month(self.p, self.grid, self.paths, self.held), 1e-12
        after, before = (each / np.maximum(each[0], least) for each in (then, self.today))
        return np.vstack([(then[0] + least) / (self.today[0] + least), (after - before)[1:]])


def samples(state: State, today: Shop, draws: int, are_new: bool) -> list[Followed]:
    """Many people at the estimate, and then a few at the estimate and at each draw."""
    few = (Followed(state, p, today, _FEW, are_new) for p in (state.point, *state.draws[:draws]))
    return [Followed(state, state.point, today, _MANY, are_new), *few]
