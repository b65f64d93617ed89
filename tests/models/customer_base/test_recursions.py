"""The kernels against every path that one person can take, listed one by one."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special

from subs_platform.models.customer_base import flow_kernels
from subs_platform.models.customer_base.covariance import flow_covariance
from subs_platform.models.customer_base.histories import NEVER, OPENING, Spells, group_histories
from subs_platform.models.customer_base.likelihood import Aggregates, ProxyLikelihood
from subs_platform.models.customer_base.market import Market
from subs_platform.models.customer_base.months import Periods
from subs_platform.models.customer_base.parameters import Layout
from subs_platform.models.customer_base.population import Population, over_draws, sobol_draws

MONTHS = 8
DRAWS = sobol_draws(4, 4, 0)
COVARIATES = np.array([0, 1, 1, 0, 2, 0, 1, 0.5])[:, None]
MARKET = Market(COVARIATES, np.array([0, 3]), np.array([900.0, 200.0]))
HISTORIES = [(2, NEVER), (2, 4), (3, 4, 6, NEVER), (3, 4, 6, NEVER), (2, 3, 5, 6), (6, NEVER), (4, 6)]


def paths(rates, z, lag, process=0, first=0, events=()):
    """Yield each list of (process, month) with its probability. Process 4 is the opening balance's wait."""
    rate = math.exp(rates.log_scale[process] + rates.loading[process] @ z)
    waiting = ever = {0: rates.ever[0], 2: rates.ever[1]}.get(process, 1)
    for month in range(first, MONTHS):
        t, shape = month - first + 1, rates.shape[process]
        stays = math.exp(-rate * (t**shape - (t - 1) ** shape) * math.exp(rates.effects[process] @ COVARIATES[month]))
        event = 1 if process == 4 else process
        following, wait = (2, lag) if event % 2 else (event + 1, 1)
        for path, chance in paths(rates, z, lag, following, month + wait, (*events, (event, month))):
            yield path, chance * waiting * (1 - stays)
        waiting *= stays
    yield events, 1 - ever + waiting


def mixture(rates, weights, lag=2, **entry):
    chances = {}
    for z, weight in zip(DRAWS.z.T, weights, strict=True):
        for path, chance in paths(rates, z, lag, **entry):
            chances[path] = chances.get(path, 0) + weight * chance
    return chances


def moments(people, chances):
    outcomes = np.zeros((len(chances), 4, MONTHS))
    for row, path in enumerate(chances):
        for event in path:
            outcomes[(row, *event)] = 1
    outcomes, weights = outcomes.reshape(len(chances), -1), list(chances.values())
    return people * np.average(outcomes, 0, weights), people * np.cov(outcomes.T, aweights=weights, bias=True)


def some_theta(layout, seed):
    return layout.prior[0] + 0.5 * np.random.default_rng(seed).normal(size=len(layout.free)) + 0.3


def panel(size, histories=HISTORIES, lag=2):
    rows = [
        (member, *events[at : at + 2]) for member, events in enumerate(histories) for at in range(0, len(events), 2)
    ]
    return group_histories(Spells(*np.array(rows).T), 0, range(2, 7), lag, size)


@given(st.integers(0, 10**6), st.sampled_from([1, 2]))
@settings(max_examples=10)
def test_mean_and_covariance_are_exact(seed, lag):
    layout = Layout(("x",), opening=True, history_months=4)
    rates = layout.rates(some_theta(layout, seed))
    groups = [(900, {}), (200, {"first": 3}), (50, {"process": 4})]
    parts = [moments(people, mixture(rates, DRAWS.weight, lag, **entry)) for people, entry in groups]
    mean, covariance = (sum(part[i] for part in parts) for i in (0, 1))
    population = Population(rates, replace(MARKET, opening=50, return_lag=lag), DRAWS)
    by_quarter = np.kron(np.eye(4), np.array([0, 0, 1, 1, 1, 2, 2, 2]) == np.arange(3)[:, None])
    assert over_draws(population.flows()).ravel() == pytest.approx(mean)
    assert flow_covariance(population, Periods(0, MONTHS, 3)) == pytest.approx(
        by_quarter @ covariance @ by_quarter.T, abs=1e-9
    )


@given(st.integers(0, 10**6), st.sampled_from([1, 2]))
@settings(max_examples=10)
def test_the_tied_recursions_give_the_same_adds_and_losses(seed, lag):
    layout, periods = Layout(("x",), tied=True, opening=True, history_months=4), Periods(0, MONTHS, 3)
    rates, market = layout.rates(some_theta(layout, seed)), replace(MARKET, opening=50, return_lag=lag)
    general, tied = (Population(rates, market, sobol_draws(2, 4, 0), tied=each) for each in (False, True))
    booking = np.array([[1, 0, 0, 0], [0, 1, 0, 1], [0, 0, 1, 0], [0, 0, 0, 0]])
    assert over_draws(tied.flows()) == pytest.approx(booking @ over_draws(general.flows()), rel=1e-12)
    booking = np.kron(booking, np.eye(len(periods)))
    expected = booking @ flow_covariance(general, periods) @ booking.T
    assert flow_covariance(tied, periods) == pytest.approx(expected, abs=1e-9)


def test_the_panel_likelihood_and_the_moments_given_the_panel_are_exact():
    layout = Layout(("x",), selection=True, history_months=4)
    rates = layout.rates(theta := some_theta(layout, 1))
    index = rates.selection @ DRAWS.z
    selected = special.expit(index + optimize.brentq(lambda b: DRAWS.weight @ special.expit(b + index) - 0.1, -20, 20))
    members = mixture(rates, DRAWS.weight * selected / 0.1)
    silent = {path: chance for path, chance in members.items() if not (path and 2 <= path[0][1] < 7)}

    def chance_of(history):
        seen = [month for month in history if month < 7]
        return sum(p for path, p in members.items() if [month for _, month in path if month < 7] == seen)

    point = ProxyLikelihood(layout, MARKET, DRAWS, panel(90), Aggregates(np.eye(32), np.zeros(32), True)).at(theta)
    expected = sum(math.log(chance_of(history)) for history in HISTORIES) + 83 * math.log(sum(silent.values()))
    assert point.problem.members @ point.log_chances == pytest.approx(expected)

    outsiders, later = mixture(rates, DRAWS.weight * (1 - selected)), mixture(rates, DRAWS.weight, first=3)
    parts = [moments(810, outsiders), moments(83, silent), moments(200, later)]
    assert -point.residuals == pytest.approx(sum(mean for mean, _ in parts))
    covariance = flow_covariance(point.population, Periods(0, MONTHS, 1), point.groups())
    assert covariance == pytest.approx(sum(part for _, part in parts), abs=1e-9)


@pytest.mark.parametrize(
    ("structure", "market", "members", "conditional"),
    [
        ({"tied": True}, MARKET, None, False),
        ({"tied": True, "fixed": {"churn_scale": 0.1, "churn_spread": 0}}, MARKET, None, False),
        ({"tied": True, "opening": True}, replace(MARKET, opening=50, return_lag=1), None, False),
        ({"selection": True}, MARKET, panel(90), True),
        ({"selection": True}, MARKET, panel(None), False),
        (
            {"opening": True, "renewal_cycles": (2, 3)},
            replace(MARKET, renewal_cycles=(2, 3), opening=2, counted_from=2, panel_pools=2, return_lag=1),
            panel(1100, [*HISTORIES, (OPENING, 2, 3, NEVER), (OPENING, NEVER)], lag=1),
            False,
        ),
    ],
)
def test_the_gradient_matches_finite_differences(structure, market, members, conditional):
    layout, rng = Layout(("x",), history_months=4, **structure), np.random.default_rng(0)
    aggregates = Aggregates(rng.normal(size=(5, 32)) / 50, rng.normal(size=5), conditional)
    problem = ProxyLikelihood(layout, market, sobol_draws(layout.dimensions, 128, 0), members, aggregates)
    theta = some_theta(layout, 2)
    numeric = [(problem.value(theta + step) - problem.value(theta - step)) / 2e-5 for step in 1e-5 * np.eye(len(theta))]
    assert problem.value_and_gradient(theta)[1] == pytest.approx(numeric, rel=1e-5, abs=1e-6)


@given(st.floats(0, 1e300))
def test_a_hazard_is_accurate_at_any_exposure(exposure):
    hazard = flow_kernels.hazards(np.array([[exposure]]), np.ones((1, 1)), np.ones((1, 1))).item()
    assert hazard == pytest.approx(-math.expm1(-exposure), rel=1e-14, abs=1e-300)
