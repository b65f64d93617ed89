import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats

from subs_platform.models.bill_shock import lookup, normal
from subs_platform.models.bill_shock.lookup import Grid
from subs_platform.models.bill_shock.offers import Offer
from subs_platform.models.bill_shock.parameters import Parameters
from subs_platform.models.bill_shock.thresholds import TAIL, respond, served, worth

ONE = np.ones(1)
quick = settings(max_examples=60, deadline=None, derandomize=True, database=None)


@pytest.mark.parametrize(
    ("price", "alerts", "threshold", "utility"),
    [(0.45, False, 0.10572, 10.120), (0.15, False, 0.06650, 13.001), (0.15, True, 0.05904, 13.245)],
)
def test_thresholds_match_the_check_figures(price, alerts, threshold, utility):
    found, loss = respond(300.0, 100.0, ONE, ONE, 280.0, price, 2.86, 0.0, alerts, 0.0)
    free = stats.norm(300, 100).expect(lambda x: x / (2 * 2.86), lb=0, ub=1500)
    assert (found, free - loss - 34.99) == pytest.approx((threshold, utility), rel=1e-4)


@pytest.mark.parametrize("share", [0.003, 0.01, 0.5, 1.0])
def test_worth_is_the_area_under_the_papers_inverse_demand(share):
    area = integrate.quad(lambda q: max((1 - q) / 2.7, 1 - q / 0.01), 0, share, points=[0.0063], limit=200)[0]
    assert worth(share, 2.7, TAIL) == pytest.approx(area, rel=1e-6)


def losses(thresholds, mean, sd, allowance, price, beta, alerts):
    """The utility lost against free calls, summed over a fine grid of tastes."""
    z = np.linspace(-7, 7, 4001)
    taste, chance, found = np.maximum(mean + sd * z, 0), stats.norm.pdf(z) * (z[1] - z[0]), []
    for threshold in thresholds:
        taken, later = served(threshold, beta, TAIL), served(price, beta, TAIL)
        before = np.minimum(taste, allowance / taken) if alerts else taste
        calls = before * taken + (taste - before) * later
        value = before * worth(taken, beta, TAIL) + (taste - before) * worth(later, beta, TAIL)
        found.append(chance @ (taste * worth(1.0, beta, TAIL) - value + price * np.maximum(calls - allowance, 0)))
    return np.array(found)


@quick
@given(
    st.floats(-100, 1500),
    st.floats(10, 400),
    st.floats(0, 900),
    st.floats(0.01, 0.7),
    st.floats(0.3, 6),
    st.booleans(),
    st.floats(0, 1),
)
def test_no_other_threshold_does_better(mean, sd, allowance, price, beta, alerts, guess):
    threshold, loss = respond(mean, sd, ONE, ONE, allowance, price, beta, TAIL, alerts, guess)
    own, *others = losses([threshold, *np.linspace(0, price, 40)], mean, sd, allowance, price, beta, alerts)
    assert 0 <= threshold <= price
    assert loss == pytest.approx(own, rel=1e-3, abs=1e-3)
    assert own <= min(others) + 1e-3


@quick
@given(st.floats(1e-200, 1 - 1e-9))
def test_the_quantile_is_scipys(chance):
    assert normal.quantile(chance) == pytest.approx(special.ndtri(chance), rel=1e-7, abs=1e-8)


def test_free_network_calls_are_tabulated_as_the_customer_believes_them():
    p, centre = Parameters(in_network_belief=0.7), 0.35
    tables = lookup.build([(Offer(40.0, 300.0, 0.4, True, True),)], p, Grid(-300.0, 10.0, 160))
    shares = np.clip(centre + p.in_network_shock_sd * special.ndtri((np.arange(500) + 0.5) / 500), 0, 1)
    sd, weights = p.perceived_sd(lookup.TENURES)[2], np.full(500, 1 / 500)
    loss = respond(455.0, sd, 1 - 0.7 * shares, weights, 300.0, 0.4, p.price_sensitivity, TAIL, False, 0.0)[1]
    assert loss > 2
    assert lookup.read(tables.cost, 0, 2, shares.mean(), 75.5, 1.0) - 40 == pytest.approx(loss, rel=0.03)
