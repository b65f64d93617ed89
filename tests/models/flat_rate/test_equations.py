import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, sparse, special, stats

from subs_platform.models.flat_rate import Design, Options, simulate
from subs_platform.models.flat_rate.controls import Controls
from subs_platform.models.flat_rate.demand import Curves
from subs_platform.models.flat_rate.probit import Choices, fit_probit
from subs_platform.models.flat_rate.relative import RelativeUsage
from subs_platform.models.flat_rate.sample import prepare
from subs_platform.models.flat_rate.staying import both_below


def some_choices(seed, rows=3000, delta=0.0):
    rng = np.random.default_rng(seed)
    controls = np.column_stack([np.ones(rows), rng.normal(size=(rows, 2)) * [1, 100]])
    log_leisure, price, costs = (
        rng.normal(0, 0.4, rows),
        rng.choice([1.0, 2.0], rows),
        rng.random((rows, int(delta != 0))),
    )
    index = 1.5 * (log_leisure - np.log(price + delta * costs.sum(axis=1))) + controls @ [1, 0.3, -0.002]
    kept = Controls.of(controls, np.arange(rows) % 5, [0], [1, 2])
    return Choices(index + rng.normal(size=rows) > 0, log_leisure, price, costs, kept)


@given(st.integers(0, 10**6))
@settings(max_examples=10)
def test_the_probit_and_its_clustered_errors_agree_with_statsmodels(seed):
    choices, customer = some_choices(seed), np.arange(3000) // 6
    regressors = np.column_stack([choices.log_leisure - np.log(choices.price), choices.controls.matrix()])
    peer = sm.Probit(choices.subscribed, regressors).fit(
        disp=0, cov_type="cluster", cov_kwds={"groups": customer, "use_correction": False}
    )
    ours = fit_probit(choices, np.ones(3000))
    assert ours.converged and ours.theta == pytest.approx(peer.params, abs=1e-6)
    assert np.sqrt(np.diag(ours.covariance(customer))) == pytest.approx(peer.bse, abs=1e-6)


def test_a_cost_inside_the_logarithm_agrees_with_a_general_optimiser():
    choices = some_choices(0, delta=0.8)

    def loss(theta):
        index = theta[0] * (choices.log_leisure - np.log(choices.price + theta[1] * choices.costs[:, 0]))
        return -stats.norm.logcdf(
            np.where(choices.subscribed, 1, -1) * (index + choices.controls @ (theta[2:] / [1, 1, 100]))
        ).sum()

    peer = optimize.minimize(loss, [1, 0.5, 0, 0, 0]).x / [1, 1, 1, 1, 100]
    assert fit_probit(choices, np.ones(3000)).theta == pytest.approx(peer, abs=1e-3)


def test_table_2_gives_the_check_figures():
    value = 5.9226 + 2.5261 * np.log(23 / 149) + 0.0115 * 30.91 + 0.1095 * 0.42
    curves = Curves(2.5261, np.array([value]), np.zeros(1), sparse.csr_array([[1.0]]), np.ones(1))
    demand = curves.summary(np.ones(1), (0.5, 2))
    assert demand.share[0] == pytest.approx(0.945, abs=0.001)
    assert demand.elasticity[0] == pytest.approx(-0.295, abs=0.001)
    assert 149 * demand.best_price[0] == pytest.approx(210.2, abs=0.1)
    assert 149 * demand.median[0] == pytest.approx(281.2, abs=0.1)


@given(st.floats(-3, 3), st.floats(-3, 3), st.floats(0, 0.98))
def test_the_bivariate_normal_agrees_with_scipy(a, b, correlation):
    peer = stats.multivariate_normal(cov=[[1, correlation], [correlation, 1]]).cdf([a, b])
    assert both_below(np.array([a]), np.array([b]), correlation)[0] == pytest.approx(peer, abs=1e-4)
    assert both_below(np.array([a]), np.array([b]), 0)[0] == pytest.approx(special.ndtr(a) * special.ndtr(b))


def test_usage_that_is_exactly_proportional_gives_its_effects_exactly():
    data = simulate(Design(customers=40, months=3)).data
    days = data.shifters.assign(weekend=data.shifters["date"].dt.day_of_week >= 5)
    season = 1 + (days["date"] - days["date"].min()).dt.days // 28
    usage = days.assign(quantity=(1 + days["customer_id"]) * season * (20 + 2 * days["z"] + 5 * days["weekend"]))
    sample = prepare(type(data)(data.choices, usage, data.shifters), Options())
    found = RelativeUsage(sample).estimate(np.ones(40)).parameters
    usual = 20 + sample.shifters.mean @ [2, 5]
    assert list(found.values()) == pytest.approx([2 / usual, 5 / usual])
