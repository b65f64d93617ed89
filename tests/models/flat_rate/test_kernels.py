"""The passes over the choices, against plain NumPy and SciPy."""

import numpy as np
import pytest
from scipy import sparse, special, stats

from subs_platform.models.flat_rate import Design, Options, simulate
from subs_platform.models.flat_rate.choice_kernels import NORMAL, add_mass, probit_terms
from subs_platform.models.flat_rate.controls import Controls, Rows
from subs_platform.models.flat_rate.sample import prepare


def terms(index, sign, weight):
    residual, curvature = np.empty((2, 1))
    value = probit_terms(np.array([index]), np.array([sign]), np.array([weight]), NORMAL, residual, curvature)
    return value, residual[0], curvature[0]


@pytest.mark.parametrize("sign", [-1.0, 1.0])
def test_the_probit_terms_agree_with_scipy_into_the_tails(sign):
    x = np.concatenate([np.random.default_rng(0).uniform(-35, 9, 3000), [-300, -30, -29.999, 0, 39.999, 40, 1e9]])
    value, residual, curvature = np.array([terms(sign * each, sign, 3.0) for each in x]).T
    mills = np.sqrt(2 / np.pi) / special.erfcx(-x / np.sqrt(2))
    assert value == pytest.approx(3 * stats.norm.logcdf(x), rel=1e-12, abs=1e-12)
    assert residual == pytest.approx(3 * sign * mills, rel=1e-8, abs=1e-300)
    assert curvature == pytest.approx(3 * mills * (mills + x), rel=1e-8, abs=1e-300)


def test_an_index_that_is_not_a_number_gives_no_likelihood():
    assert np.isnan(terms(np.nan, 1.0, 1.0)).all()
    assert not terms(-np.inf, 1.0, 1.0)[0] > -np.inf


@pytest.mark.parametrize("by_month", [[], [1, 3]])
def test_controls_multiply_as_their_matrix_does(by_month):
    rng = np.random.default_rng(0)
    month, matrix = rng.choice([3, 4, 7, 8, 9], 2500), rng.normal(size=(2500, 5))
    matrix[:, by_month] = rng.normal(size=(10, len(by_month)))[month]
    others = [at for at in range(4) if at not in by_month]
    controls = Controls.of(matrix, month, by_month, others).widened(matrix[:, 4])
    matrix, coefficients = matrix[:, [*by_month, *others, 4]], rng.normal(size=5)
    assert np.array_equal(controls.matrix(), matrix)
    assert controls @ coefficients == pytest.approx(matrix @ coefficients)

    weights = rng.integers(3, size=2500) * np.isin(month, [4, 8]).astype(float)
    rows = Rows(controls, weights)
    assert rows @ coefficients == pytest.approx(matrix[rows.kept] @ coefficients)
    assert rows.totals(rows.weights) == pytest.approx(weights @ matrix)
    assert rows.cross_products(rows.weights) == pytest.approx(weights * matrix.T @ matrix)


def test_a_lag_starts_afresh_with_each_customer():
    months = prepare(simulate(Design(customers=20, months=6)).data, Options()).months
    values = np.random.default_rng(0).normal(size=len(months))
    apart = np.subtract.outer(months.age, months.age)
    counts = np.equal.outer(months.customer, months.customer) & (apart >= 0) & (months.age > 0)
    assert months.remembered(values, 0.6) == pytest.approx(counts * 0.4 * 0.6**apart @ values)


def test_mass_is_shared_between_the_two_nearest_bins():
    rng = np.random.default_rng(0)
    members, place, weight = rng.random((3, 50)) < 0.5, rng.uniform(0, 7, 50), rng.random(50)
    place[0] = np.nan
    segments, mass = sparse.csr_array(members), np.zeros((3, 8))
    add_mass(segments.indptr, segments.indices, place, weight, mass)
    assert mass == pytest.approx(members * weight @ np.fmax(1 - np.abs(place[:, None] - np.arange(8)), 0))
