from dataclasses import replace

import numpy as np
import pytest
from businesses import ROOT
from scipy import optimize

from subs_platform.models import Fit, Status, bill_shock
from subs_platform.models.bill_shock import competition, regulation
from subs_platform.models.bill_shock.flow_kernels import market_holdings
from subs_platform.models.bill_shock.market import Market
from subs_platform.models.bill_shock.parameters import Parameters, Units

PAPER = Market(Parameters(logit_weight=0.03), True, Units(290.0, 40.0, 0.4), 15.0, 0.02, 0.5, people=512)
WITHOUT = np.array([[44.87, 216, 0.5], [49.28, 364, 0.5], [56.02, 564, 0.5]])
WITH = np.array([[41.1, 0, 0.15], [61.72, 307, 0.15], [69.31, 627, 0.15]])


@pytest.mark.parametrize(
    ("menu", "alerts", "shares", "rows"),
    [
        (WITHOUT, False, [35, 34, 19, 12], [244, 222, 505, 779, 1284]),
        (WITH, True, [31, 37, 18, 14], [236, 139, 494, 760, 1255]),
    ],
)
def test_the_papers_prices_give_its_table_18(menu, alerts, shares, rows):
    found, outcomes = competition.precise(replace(PAPER, alerts=alerts)).outcomes(menu)
    outside, *measures = outcomes.values()
    assert 100 * np.append(found, outside) == pytest.approx(shares, abs=5)
    assert measures == pytest.approx(rows, rel=0.05)


def test_holdings_are_those_of_people_who_choose_one_by_one():
    rng, firms, people = np.random.default_rng(0), 4, 200_000
    own, other = rng.lognormal(size=(2, 1, 6))
    at = (np.log([own[0, 0], *[other[0, 0]] * 3, 1]) + rng.gumbel(size=(people, 5))).argmax(1)
    seen = [np.mean(at == 0)]
    for month in range(1, 6):
        weighed = np.where(at < firms, (at + rng.integers(1, firms, people)) % firms, rng.integers(firms, size=people))
        is_open = (np.arange(5) == at[:, None]) | (np.arange(5) == weighed[:, None]) | (np.arange(5) == firms)
        utility = np.log([own[0, month], *[other[0, month]] * 3, 1]) + rng.gumbel(size=(people, 5))
        at = np.where(rng.random(people) < 0.4, np.where(is_open, utility, -np.inf).argmax(1), at)
        seen.append(np.mean(at == 0))
    assert market_holdings(own, np.ones((1, 1, 6)), other, firms, 0.4).ravel() == pytest.approx(seen, abs=0.004)


def test_with_everyone_served_the_margin_is_that_of_logit_competition():
    p = PAPER.parameters._replace(consideration=0.0, outside_value=-900.0, logit_weight=0.05)
    found = competition.solve(market := replace(PAPER, parameters=p), WITHOUT[1:2])
    assert found.status == Status.FITTED
    assert market.outcomes(found.menu)[1]["profit"] / 12 == pytest.approx(3 / 2 / 0.05, rel=0.01)


def test_alerts_lower_overage_prices_and_no_firm_gains_by_leaving_the_menu():
    found = competition.solve(market := replace(PAPER, alerts=True), WITHOUT[::2])
    others = market.rival_odds(found.menu)

    def loss(x):
        return -market.profit(competition.allowed(x.reshape(2, 3) * market.scale, 0.5), others)

    rival = optimize.minimize(loss, (WITH[::2] / market.scale).ravel(), method="Nelder-Mead", options={"maxfev": 250})
    assert found.status == Status.FITTED and found.menu[:, 2].max() < 0.25
    assert -rival.fun < 1.005 * market.profit(found.menu, others)


def test_best_responses_that_cycle_are_no_equilibrium():
    class Contrary:
        """A firm does best with a high fee against a low one, and the other way round."""

        scale, overage_cap, units = PAPER.scale, 0.5, PAPER.units

        def rival_odds(self, menu):
            return 20.0 if menu[0, 0] > 40 else 60.0

        def profit(self, menu, best):
            return 1000 - (menu[0, 0] - best) ** 2

        def profit_slopes(self, menu, best):
            return np.array([[-2 * (menu[0, 0] - best), 0, 0]])

    found = competition.solve(Contrary(), WITHOUT[:1])
    assert found.status == Status.WEAK and "cycle" in found.reason and found.remedy


def test_calibration_finds_the_logit_weight_behind_a_menu():
    truth = replace(PAPER, parameters=PAPER.parameters._replace(logit_weight=0.05))
    menu = competition.settle(truth, WITHOUT[1:2])[0]
    market, tried = regulation._calibrated(PAPER, [menu], None, 0.02, map)
    assert market.parameters.logit_weight == pytest.approx(0.05) and len(tried) == 7


def test_a_stored_fit_gives_menus_without_and_with_alerts():
    fit = Fit.from_json((ROOT / "tests/models/stored/bill_shock-v1.json").read_text(encoding="utf-8"))
    options = bill_shock.Options(menu_size=1, market_logit_weight=0.03, sensitivity=False)
    tables = bill_shock.equilibria(fit, options, cost_per_customer=15, cost_per_unit=0.02)
    plans, outcomes = (tables[f"equilibrium_{name}"].set_index("alerts") for name in ("plans", "outcomes"))
    assert (plans["share"] + outcomes["outside_share"]).to_numpy() == pytest.approx(1)
    assert outcomes["overage_revenue"][True] < outcomes["overage_revenue"][False]
    assert (outcomes["deviation_gain"] < 0.005).all()
