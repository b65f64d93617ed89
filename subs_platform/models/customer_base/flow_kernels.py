"""Expected flows of customers, and their adjoint. The last axis of every array is a block of draws.

`hazard[process, level, waited]` is the chance that a wait ends in a month whose covariates have that
`level`, after `waited` earlier months at risk. A cohort is everyone first at risk in month `first`.
"""

import numpy as np

from subs_platform.estimation.arrays import Floats, Ints, kernel

INITIAL_ADD, INITIAL_LOSS, REPEAT_ADD, REPEAT_LOSS, OPENING_LOSS = range(5)
_LARGEST_EXPOSURE = 700.0


@kernel
def hazards(rate: Floats, step: Floats, effect: Floats) -> Floats:
    """Equations 1 and 2 for one month: 1 - exp(-λ [t^c - (t-1)^c] exp(β'x)).

    So that it vectorises, this is a series for 1/256 of the exposure, doubled eight times.
    """
    processes, draws = rate.shape
    hazard = np.empty((processes, effect.shape[1], step.shape[1], draws))
    for p in range(processes):
        for level in range(effect.shape[1]):
            for waited in range(step.shape[1]):
                for k in range(draws):
                    exposure = rate[p, k] * step[p, waited] * effect[p, level]
                    x = (40.0 if exposure > 40.0 else exposure) * (1 / 256)
                    tail = 1 / 120 - x * (1 / 720 - x * (1 / 5040 - x * (1 / 40320)))
                    hazard[p, level, waited, k] = x * (1 - x * (1 / 2 - x * (1 / 6 - x * (1 / 24 - x * tail))))
            # In passes, as the processor cannot overlap longer chains of steps.
            for _ in range(2):
                for waited in range(step.shape[1]):
                    for k in range(draws):
                        chance = hazard[p, level, waited, k]
                        for _ in range(4):
                            chance *= 2 - chance
                        hazard[p, level, waited, k] = chance
    return hazard


@kernel
def hazards_adjoint(
    rate: Floats, step: Floats, effect: Floats, hazard: Floats, by_hazard: Floats, by_exposure: Floats
) -> tuple[Floats, Floats, Floats]:
    """Turn derivatives by each hazard and by its exponent into those by log rate, step and effect."""
    by_rate, by_step, by_effect = np.zeros(rate.shape), np.zeros(step.shape), np.zeros(effect.shape)
    for p in range(rate.shape[0]):
        for level in range(effect.shape[1]):
            for waited in range(step.shape[1]):
                total = 0.0
                for k in range(rate.shape[1]):
                    x = min(rate[p, k] * step[p, waited] * effect[p, level], _LARGEST_EXPOSURE)
                    stays = 1 - hazard[p, level, waited, k]
                    slope = x * (by_hazard[p, level, waited, k] * stays + by_exposure[p, level, waited, k])
                    by_rate[p, k] += slope
                    total += slope
                by_step[p, waited] += total
                by_effect[p, level] += total
    return by_rate, by_step, by_effect


@kernel
def _add(total: Floats, factor: float, row: Floats) -> None:
    """`total += factor * row`, which as an expression takes the compiler a second each time."""
    for k in range(total.size):
        total[k] += factor * row[k]


@kernel
def _filled(size: int, value: float) -> Floats:
    row = np.empty(size)
    for k in range(size):
        row[k] = value
    return row


@kernel
def _lost(flows: Floats, month: int, share: float) -> Floats:
    """A share of the month's losses."""
    lost = np.empty(flows.shape[2])
    for k in range(lost.size):
        lost[k] = share * (flows[INITIAL_LOSS, month, k] + flows[REPEAT_LOSS, month, k])
    return lost


@kernel
def release(hazard: Floats, levels: Ints, first: int, cohort: Floats, events: Floats) -> None:
    """Add to `events` the months in which a cohort's wait ends."""
    waiting = cohort.copy()
    for month in range(first, events.shape[0]):
        level, waited = levels[month], month - first
        for k in range(waiting.size):
            leaving = waiting[k] * hazard[level, waited, k]
            events[month, k] += leaving
            waiting[k] -= leaving


@kernel
def worth(hazard: Floats, levels: Ints, first: int, stop: int, value: Floats) -> Floats:
    """The expected `value` of the event that ends a wait, counting months before `stop`."""
    ahead = np.zeros(value.shape[1])
    for month in range(stop - 1, first - 1, -1):
        level, waited = levels[month], month - first
        for k in range(ahead.size):
            ahead[k] += hazard[level, waited, k] * (value[month, k] - ahead[k])
    return ahead


@kernel
def release_adjoint(
    hazard: Floats, levels: Ints, first: int, cohort: Floats, value: Floats, by_hazard: Floats
) -> Floats:
    """As `worth`, also adding the derivative of the cohort's total worth to `by_hazard`."""
    months, draws = value.shape
    gain, ahead = np.empty((max(months - first, 0), draws)), np.zeros(draws)
    # Each loop stores to one array, or the compiler does not vectorise it.
    for waited in range(months - first - 1, -1, -1):
        month, level = first + waited, levels[first + waited]
        for k in range(draws):
            gain[waited, k] = value[month, k] - ahead[k]
        for k in range(draws):
            ahead[k] += hazard[level, waited, k] * gain[waited, k]
    waiting = cohort.copy()
    for waited in range(months - first):
        level = levels[first + waited]
        for k in range(draws):
            by_hazard[level, waited, k] += waiting[k] * gain[waited, k]
        for k in range(draws):
            waiting[k] *= 1 - hazard[level, waited, k]
    return ahead


@kernel
def first_events(hazard: Floats, levels: Ints, births: Ints, sizes: Floats) -> Floats:
    """Events per month among cohorts of the given sizes, the same for each draw."""
    events = np.zeros((levels.size, hazard.shape[2]))
    for pool in range(births.size):
        release(hazard, levels, births[pool], _filled(hazard.shape[2], sizes[pool]), events)
    return events


@kernel
def first_events_adjoint(
    hazard: Floats, levels: Ints, births: Ints, sizes: Floats, value: Floats, by_hazard: Floats
) -> None:
    for pool in range(births.size):
        release_adjoint(hazard, levels, births[pool], _filled(hazard.shape[2], sizes[pool]), value, by_hazard)


@kernel
def renew(hazard: Floats, levels: Ints, return_lag: int, ever_back: float, flows: Floats) -> None:
    """The mean recursion: complete `flows[process, month]`, given everyone's first event in it."""
    for month in range(levels.size):
        lost = _lost(flows, month, ever_back)
        release(hazard[INITIAL_LOSS], levels, month + 1, flows[INITIAL_ADD, month], flows[INITIAL_LOSS])
        release(hazard[REPEAT_LOSS], levels, month + 1, flows[REPEAT_ADD, month], flows[REPEAT_LOSS])
        release(hazard[REPEAT_ADD], levels, month + return_lag, lost, flows[REPEAT_ADD])


@kernel
def renew_adjoint(
    hazard: Floats, levels: Ints, return_lag: int, ever_back: float, flows: Floats, value: Floats, by_hazard: Floats
) -> float:
    """Add to each event's `value` that of all that follows it. Returns the derivative by `ever_back`."""
    by_ever_back = 0.0
    for month in range(levels.size - 1, -1, -1):
        for add in (INITIAL_ADD, REPEAT_ADD):
            loss = add + 1
            ahead = release_adjoint(hazard[loss], levels, month + 1, flows[add, month], value[loss], by_hazard[loss])
            _add(value[add, month], 1.0, ahead)
        lost = _lost(flows, month, ever_back)
        back = release_adjoint(
            hazard[REPEAT_ADD], levels, month + return_lag, lost, value[REPEAT_ADD], by_hazard[REPEAT_ADD]
        )
        _add(value[INITIAL_LOSS, month], ever_back, back)
        _add(value[REPEAT_LOSS, month], ever_back, back)
        for k in range(back.size):
            by_ever_back += (flows[INITIAL_LOSS, month, k] + flows[REPEAT_LOSS, month, k]) * back[k]
    return by_ever_back


@kernel
def renew_tied(hazard: Floats, levels: Ints, return_lag: int, ever_back: float, flows: Floats) -> None:
    """`renew` for a tied layout, in a third of the time. It books every loss as an initial one.

    All who join in a month leave alike, and former customers return alike however long ago they left.
    """
    former, joined = np.zeros(flows.shape[2]), np.empty(flows.shape[2])
    for month in range(levels.size):
        if month >= return_lag:
            _add(former, ever_back, flows[INITIAL_LOSS, month - return_lag])
        for k in range(former.size):
            back = former[k] * hazard[REPEAT_ADD, levels[month], 0, k]
            former[k] -= back
            flows[REPEAT_ADD, month, k], joined[k] = back, flows[INITIAL_ADD, month, k] + back
        release(hazard[INITIAL_LOSS], levels, month + 1, joined, flows[INITIAL_LOSS])


@kernel
def renew_tied_adjoint(
    hazard: Floats, levels: Ints, return_lag: int, ever_back: float, flows: Floats, value: Floats, by_hazard: Floats
) -> float:
    """As `renew_adjoint`. The derivative by the steady hazard of returning goes to its first month."""
    months, draws = levels.size, flows.shape[2]
    former = np.zeros((months + 1, draws))
    for month in range(months):
        if month >= return_lag:
            _add(former[month], ever_back, flows[INITIAL_LOSS, month - return_lag])
        for k in range(draws):
            former[month + 1, k] = former[month, k] * (1 - hazard[REPEAT_ADD, levels[month], 0, k])
    back, joined, by_ever_back = np.zeros(draws), np.empty(draws), 0.0
    for month in range(months - 1, -1, -1):
        for k in range(draws):
            joined[k] = flows[INITIAL_ADD, month, k] + flows[REPEAT_ADD, month, k]
        ahead = release_adjoint(
            hazard[INITIAL_LOSS], levels, month + 1, joined, value[INITIAL_LOSS], by_hazard[INITIAL_LOSS]
        )
        _add(value[INITIAL_ADD, month], 1.0, ahead)
        for k in range(draws):
            gain = value[REPEAT_ADD, month, k] + ahead[k] - back[k]
            by_hazard[REPEAT_ADD, levels[month], 0, k] += former[month, k] * gain
            back[k] += hazard[REPEAT_ADD, levels[month], 0, k] * gain
        if month >= return_lag:
            _add(value[INITIAL_LOSS, month - return_lag], ever_back, back)
            for k in range(draws):
                by_ever_back += flows[INITIAL_LOSS, month - return_lag, k] * back[k]
    return by_ever_back


@kernel
def counts_ahead(
    hazard: Floats, levels: Ints, return_lag: int, ever_back: float, process: int, start: int, stop: int
) -> Floats:
    """The covariance recursion: for each event, the expected count of `process` in months start..stop-1.

    The count includes the event itself. Every event restarts the clock, so given the rates nothing
    before it matters.
    """
    value = np.zeros((4, stop, hazard.shape[3]))
    for month in range(start, stop):
        for k in range(hazard.shape[3]):
            value[process, month, k] = 1.0
    if process == INITIAL_ADD:  # nothing leads to it
        return value
    for month in range(stop - 1, -1, -1):
        _add(value[INITIAL_ADD, month], 1.0, worth(hazard[INITIAL_LOSS], levels, month + 1, stop, value[INITIAL_LOSS]))
        if process == INITIAL_LOSS:  # only a first add leads to it
            continue
        _add(value[REPEAT_ADD, month], 1.0, worth(hazard[REPEAT_LOSS], levels, month + 1, stop, value[REPEAT_LOSS]))
        back = worth(hazard[REPEAT_ADD], levels, month + return_lag, stop, value[REPEAT_ADD])
        _add(value[INITIAL_LOSS, month], ever_back, back)
        _add(value[REPEAT_LOSS, month], ever_back, back)
    return value


@kernel
def counts_ahead_tied(
    hazard: Floats, levels: Ints, return_lag: int, ever_back: float, process: int, start: int, stop: int
) -> Floats:
    """`counts_ahead` for the flows of `renew_tied`."""
    value, back = np.zeros((4, stop, hazard.shape[3])), np.zeros(hazard.shape[3])
    for month in range(start, stop):
        for k in range(back.size):
            value[process, month, k] = 1.0
    if process == INITIAL_ADD:
        return value
    for month in range(stop - 1, -1, -1):
        ahead = worth(hazard[INITIAL_LOSS], levels, month + 1, stop, value[INITIAL_LOSS])
        _add(value[INITIAL_ADD, month], 1.0, ahead)
        _add(value[REPEAT_ADD, month], 1.0, ahead)
        for k in range(back.size):
            back[k] += hazard[REPEAT_ADD, levels[month], 0, k] * (value[REPEAT_ADD, month, k] - back[k])
        if month >= return_lag:
            _add(value[INITIAL_LOSS, month - return_lag], ever_back, back)
    return value
