"""bill_shock's market against the paper's Table 18, and its equilibria against an unrelated optimiser."""

import time
from dataclasses import replace

import numpy as np
from scipy import optimize

from subs_platform.models.bill_shock import competition
from subs_platform.models.bill_shock.market import Market
from subs_platform.models.bill_shock.parameters import Parameters, Units

_NAMES = "price_sensitivity belief_mean type_mean off_peak_type_mean belief_sd type_sd off_peak_type_sd"
_NAMES += " belief_correlation type_correlation shock_sd off_peak_shock_sd shock_correlation signal_correlation"
_NAMES += " overconfidence outside_value"
TABLE_17 = (
    (2.86, 219.97, 273.69, 402.48, 195.51, 146.98, 431.71, 0.22, 0.59, 254.76, 344.08, 0.54, 0.45, 0.36, 1.16),
    (1.43, 205.28, 257.51, 406.94, 168.67, 160.32, 453.14, 0.43, 0.62, 230.55, 340.91, 0.53, 0.43, 0.36, 1.83),
    (4.29, 274.99, 311.76, 417.24, 202.73, 160.07, 425.80, 0.17, 0.66, 296.01, 351.04, 0.54, 0.44, 0.37, 0.84),
)
# The menu; the shares of its plans and of none; usage, overage revenue, profit, consumer and total welfare.
TABLE_18 = (
    (((44.87, 216, 0.5), (49.28, 364, 0.5), (56.02, 564, 0.5)), (35, 34, 19, 12), (244, 222, 505, 779, 1284)),
    (((41.1, 0, 0.15), (61.72, 307, 0.15), (69.31, 627, 0.15)), (31, 37, 18, 14), (236, 139, 494, 760, 1255)),
    (((40.88, 169, 0.5), (48.22, 325, 0.5), (59.15, 540, 0.5)), (34, 41, 20, 4), (237, 251, 562, 2298, 2861)),
    (((27.32, 0, 0.3), (58.47, 264, 0.29), (69.02, 543, 0.3)), (29, 38, 28, 5), (227, 214, 575, 2255, 2831)),
    (((45.05, 281, 0.5), (48.8, 438, 0.5), (55.24, 663, 0.5)), (35, 34, 14, 17), (274, 216, 458, 358, 816)),
    (((47.3, 0, 0.11), (65.52, 377, 0.11), (71.09, 731, 0.11)), (28, 35, 16, 22), (270, 107, 457, 321, 778)),
)
START = np.array([[34.99, 280, 0.4], [44.99, 653, 0.4], [54.99, 875, 0.35]])


def market_of(column: int) -> Market:
    p = Parameters(logit_weight=0.03).with_values(dict(zip(_NAMES.split(), TABLE_17[column // 2], strict=True)))
    return Market(p, True, Units(290.0, 40.0, 0.4), 15.0, 0.02, 0.5, alerts=bool(column % 2))


def outside_gain(market: Market, menu: np.ndarray) -> float:
    """By differential evolution, on people whom the equilibrium search never saw and without its blur."""
    market = replace(market, people=4096, blur=1e-9, seed=7)
    others = market.rival_odds(menu)

    def loss(x: np.ndarray) -> float:
        return -market.profit(competition.allowed(x.reshape(-1, 3), market.overage_cap), others)

    limits = [(15, 90), (0, 1000), (0.05, 0.5)] * len(menu)
    found = optimize.differential_evolution(
        loss, limits, popsize=5, maxiter=70, tol=0, polish=False, rng=0, x0=menu.ravel().clip(*np.transpose(limits))
    )
    return found.fun / loss(menu.ravel()) - 1


def main() -> None:
    np.set_printoptions(precision=2, suppress=True, linewidth=120)
    for column, (menu, shares, rows) in enumerate(TABLE_18):
        ours, outcomes = competition.precise(market_of(column)).outcomes(np.array(menu, float))
        outside, *measures = outcomes.values()
        gaps = np.abs(100 * np.append(ours, outside) - shares).max(), 100 * (np.array(measures) / rows - 1)
        print(f"Column {column + 1}: shares off by at most {gaps[0]:.1f} points; other rows by {gaps[1]} %")
    competition.best_response(market_of(0), START, market_of(0).rival_odds(START), 1)  # compiles
    for column in (0, 1):
        started = time.process_time()
        found = competition.solve(market := market_of(column), START)
        print(f"Column {column + 1}: {found.status} in {time.process_time() - started:.0f} CPU s. {found.reason}")
        print(f"  ours {found.menu.ravel()}\n  paper {np.ravel(TABLE_18[column][0])}")
        print(f"  Differential evolution gains {outside_gain(market, found.menu):.2%}", flush=True)


if __name__ == "__main__":
    main()
