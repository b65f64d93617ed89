"""Simulated mobile providers, written from Grubb and Osborne's appendix. No code is the product's.

Customers find their threshold by trying many, not from the first-order condition. The truth of a scenario is what
today's subscribers go on to do under it, in the mean of many futures.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

FUTURES = 20
MONTHS = pd.date_range("2024-01-01", periods=60, freq="MS")
# The first column of Table 17, with Table 13.
TRUTH = {
    "price_sensitivity": 2.86, "overconfidence": 0.36, "consideration": 0.06,
    "belief_mean": 219.97, "belief_sd": 195.51, "type_mean": 273.69, "type_sd": 146.98, "belief_correlation": 0.22,
    "shock_sd": 254.76, "signal_correlation": 0.45, "outside_value": 1.16, "logit_weight": 1.0,
    "off_peak_type_mean": 402.48, "off_peak_type_sd": 431.71, "off_peak_shock_sd": 344.08,
    "off_peak_belief_correlation": 0.01, "type_correlation": 0.59, "shock_correlation": 0.54,
    "in_network_mean": 0.33, "in_network_sd": 0.18, "in_network_shock_sd": 0.18,
    "off_peak_in_network_mean": 0.39, "off_peak_in_network_sd": 0.17, "off_peak_in_network_shock_sd": 0.17,
    "boundary_mean": -0.01, "boundary_sd": 0.06, "boundary_shock_sd": 0.11, "off_peak_boundary_shock_sd": 0.12,
}  # fmt: skip
_T = pd.Series(TRUTH)
_NOISE = _T.shock_sd * np.sqrt(1 - _T.signal_correlation**2)
_FIRST_DOUBT = _T.type_sd * np.sqrt(1 - _T.belief_correlation**2)
_BELIEFS, _SHARES = np.linspace(-900, 1900, 281), np.linspace(0, 1, 4001)


class Terms(NamedTuple):
    fee: float
    allowance: float
    overage_price: float
    free_off_peak: bool = True
    free_in_network: bool = False


# plan_id, the month from which it is sold, and its terms. Holders keep theirs.
_OURS = (
    ("per-minute", 0, Terms(14.99, 0, 0.11, True, True)),
    ("per-minute", 4, Terms(14.99, 0, 0.11, False, True)),
    ("small", 0, Terms(34.99, 280, 0.40)),
    ("small", 4, Terms(34.99, 388, 0.45)),
    ("medium", 0, Terms(44.99, 653, 0.40)),
    ("large", 0, Terms(54.99, 875, 0.35)),
)
_RIVALS = {
    "North": (Terms(29.99, 350, 0.45), Terms(39.99, 600, 0.40), Terms(49.99, 800, 0.40)),
    "East": (Terms(29.99, 300, 0.49), Terms(39.99, 600, 0.49), Terms(49.99, 1000, 0.45)),
}
_NAMES = np.array([name for name, _, _ in _OURS])


@dataclass(frozen=True)
class Case:
    customers: int = 600
    months: int = 12  # for which the first to join are seen
    is_complete: bool = True  # or one band, one network and no rivals
    price_sensitivity: float = _T.price_sensitivity
    repricing: float = 1.0  # a factor on the per-minute price for all who hold it, from the middle month on
    is_tested: bool = False  # only a random half of its holders get that price, as a plan of their own
    # What the model lacks.
    volatility_spread: float = 0.0  # of the log size of shocks, across customers
    drift: float = 0.0  # of a customer's level, each month
    plan_noise: float = 0.0  # the scale of a taste for each plan, in money
    attention: float = 0.0  # the share who watch their balance


@dataclass(frozen=True)
class Change:
    """To every version of one of our plans, or to all with no `plan_id`."""

    plan_id: str | None = None
    terms: tuple[tuple[str, float], ...] = ()
    alerts: bool = False
    wakes: float = 0.0  # the share of the plan's holders who reconsider at once, which the model lacks


@cache
def _demand(beta):
    """By share of opportunities taken: the worth of the last call, and of all, per opportunity (section C.1)."""
    last = np.maximum((1 - _SHARES) / beta, 1 - _SHARES / 0.01)
    return last, np.append(0, np.cumsum((last[1:] + last[:-1]) / 2 * np.diff(_SHARES)))


def _at_price(price, beta):
    """The share taken at a constant price, and the surplus per opportunity."""
    last, worth = _demand(beta)
    share = np.interp(-price, -last, _SHARES)
    return share, np.interp(share, _SHARES, worth) - price * share


def _excess(mean, sd, level=0.0):
    z = (mean - level) / sd
    return sd * (z * ndtr(z) + np.exp(-z * z / 2) / np.sqrt(2 * np.pi))


def _believed_sd(tenure):
    return _T.overconfidence * np.sqrt(_NOISE**2 + 1 / (_FIRST_DOUBT**-2 + tenure / _NOISE**2))


@cache
def _best(allowance, price, beta, tenure, alerts):
    """By belief: the share of billable opportunities to take, and the utility expected of them."""
    least, later = _at_price(price, beta)
    sd, mean = _believed_sd(tenure), _BELIEFS[:, None]
    total = _excess(mean, sd)
    if not allowance:
        return np.full(len(mean), least), later * total[:, 0]
    shares = np.linspace(1, max(least, 0.05), 200)
    worth, over = np.interp(shares, _SHARES, _demand(beta)[1]), _excess(mean, sd, allowance / shares)
    utility = total * worth - over * (worth - later if alerts else price * shares)
    return shares[utility.argmax(1)], utility.max(1)


def _judge(terms, belief, off_peak, tenure, beta, alerts=False):
    """The share taken and the utility expected. People believe that no call is in the network, as in Table 13."""
    tables = np.array([_best(terms.allowance, terms.overage_price, beta, n, alerts) for n in range(tenure.max() + 1)])
    part, cell = np.modf(np.clip((belief - _BELIEFS[0]) / (_BELIEFS[1] - _BELIEFS[0]), 0, len(_BELIEFS) - 1.001))
    at = tenure * len(_BELIEFS) + cell.astype(int)
    share, utility = (table[at] * (1 - part) + table[at + 1] * part for table in tables.swapaxes(0, 1).reshape(2, -1))
    return share, utility + off_peak * _at_price(0 if terms.free_off_peak else terms.overage_price, beta)[1] - terms.fee


def _mean_share(centre, sd):
    return _excess(centre, sd) - _excess(centre, sd, 1.0)


def _people(case, rng):
    both, peak, off = _T.type_correlation, _T.belief_correlation, _T.off_peak_belief_correlation
    z = rng.multivariate_normal([0, 0, 0], [[1, both, peak], [both, 1, off], [peak, off, 1]], case.customers).T
    normal = rng.standard_normal((4, case.customers))
    people = {
        "level": _T.type_mean + _T.type_sd * z[0],
        "off_level": _T.off_peak_type_mean + _T.off_peak_type_sd * z[1],
        "guess": _T.belief_mean + _T.belief_sd * z[2],
        "inside": _T.in_network_mean + _T.in_network_sd * normal[0],
        "off_inside": _T.off_peak_in_network_mean + _T.off_peak_in_network_sd * normal[1],
        "near": _T.boundary_mean + _T.boundary_sd * normal[2],
        "volatility": np.exp(case.volatility_spread * (normal[3] - case.volatility_spread)),
        "watches": rng.random(case.customers) < case.attention,
        "is_drawn": rng.random(case.customers) < 0.5,
        "joins": rng.integers(case.months // 2, size=case.customers),
        "tenure": np.zeros(case.customers, int),
        "held": np.full(case.customers, -1),
        "id": np.arange(case.customers),
    }
    # Equation 22: as many opportunities arise just after the boundary as just before it.
    before = _excess(people["level"], _T.shock_sd) * (1 - _mean_share(people["inside"], _T.in_network_shock_sd))
    after = _excess(people["off_level"], _T.off_peak_shock_sd)
    after *= 1 - _mean_share(people["off_inside"], _T.off_peak_in_network_shock_sd)
    wanted = np.minimum(_mean_share(people["near"], _T.boundary_shock_sd) * before / after, 0.99)
    centres = np.linspace(-0.6, 1.6, 2000)
    return people | {"off_near": np.interp(wanted, _mean_share(centres, _T.off_peak_boundary_shock_sd), centres)}


def _month(case, people, menu, on_sale, rng, alerts=False, is_woken=False):
    """Everyone's month, which updates `people`. Those who leave hold -2."""
    count, beta, held, tenure = len(people["held"]), case.price_sensitivity, people["held"], people["tenure"]
    signal, noise, other, *z = rng.standard_normal((8, count))
    pull = _T.signal_correlation * _T.shock_sd * signal * people["volatility"]
    noise, belief = _NOISE * noise * people["volatility"], people["guess"] + pull
    link = _T.signal_correlation * _T.shock_correlation
    off_mean = people["off_level"] + link * _T.off_peak_shock_sd * signal
    off_expected = _excess(off_mean, _T.off_peak_shock_sd * np.sqrt(1 - link**2)) * case.is_complete
    judged = np.array([_judge(terms, belief, off_expected, tenure, beta, alerts) for terms in menu])
    is_held = np.arange(len(menu))[:, None] == held
    is_open = is_held | (on_sale[:, None] & ((_NAMES[:, None] != _NAMES[held]) | (held < 0)))
    utility = np.where(is_open, judged[:, 1], -np.inf)
    best = (utility + case.plan_noise * rng.gumbel(size=utility.shape)).argmax(0)
    reconsiders = ((rng.random(count) < _T.consideration) | is_woken) & (held >= 0)
    leaves = held == -2
    if case.is_complete:
        rivals = [
            np.max([_judge(terms, belief, off_expected, tenure, beta)[1] for terms in plans], axis=0)
            for plans in _RIVALS.values()
        ]
        firms = [utility.max(0), np.choose(rng.integers(len(rivals), size=count), rivals), [_T.outside_value] * count]
        leaves |= reconsiders & ((firms + rng.gumbel(size=(3, count)) / _T.logit_weight).argmax(0) > 0)
    held = np.where(leaves, -2, np.where(reconsiders | (held == -1), best, held))

    shock = _T.shock_correlation * (pull + noise) / _T.shock_sd + np.sqrt(1 - _T.shock_correlation**2) * other
    taste = np.maximum([people["level"] + pull + noise, people["off_level"] + _T.off_peak_shock_sd * shock], 0)
    taste[1] *= case.is_complete
    inside = [people["inside"] + _T.in_network_shock_sd * z[0]]
    inside = np.clip([*inside, people["off_inside"] + _T.off_peak_in_network_shock_sd * z[1]], 0, 1)
    near = [people["near"] + _T.boundary_shock_sd * z[2], people["off_near"] + _T.off_peak_boundary_shock_sd * z[3]]
    fee, allowance, price, free_off_peak, free_in_network = np.array(menu, float)[held].T
    counts = np.array([np.ones(count), 1 - free_off_peak])
    billable = (taste * counts * (1 - inside * free_in_network)).sum(0)
    taken, least = judged[held, 0, np.arange(count)], _at_price(price, beta)[0]
    if alerts:
        early = np.minimum(allowance / np.maximum(billable * taken, 1e-9), 1)
        taken = early * taken + (1 - early) * least
    taken = np.where(people["watches"], np.clip(allowance / np.maximum(billable, 1e-9), least, 1), taken)
    outer = taste * (1 - inside) * (1 - counts * (1 - taken))
    inner = taste * inside * (1 - counts * (1 - free_in_network) * (1 - taken))

    weight = 1 / (1 + tenure + (_NOISE / _FIRST_DOUBT) ** 2)
    people["guess"] = people["guess"] + weight * (people["level"] + noise - people["guess"])
    people |= {"level": people["level"] + case.drift * z[4], "tenure": tenure + 1, "held": held}
    parts = {"": inner + outer, "in_network_": inner, "boundary_": np.clip(near, 0, 1) * outer}
    found = {f"{name}usage": part.sum(0) for name, part in parts.items()}
    found |= {f"off_peak_{name}usage": part[1] for name, part in parts.items()}
    return found | {"revenue": fee + price * np.maximum(billable * taken - allowance, 0), "billable": billable * taken}


def _menu(case, is_repriced=False):
    menu = [
        terms if case.is_complete else terms._replace(free_off_peak=False, free_in_network=False) for *_, terms in _OURS
    ]
    return [
        terms._replace(overage_price=terms.overage_price * case.repricing)
        if is_repriced and not terms.allowance
        else terms
        for terms in menu
    ]


def _on_sale(month):
    latest = {name: at for at, (name, since, _) in enumerate(_OURS) if since <= month}
    return np.isin(np.arange(len(_OURS)), list(latest.values()))


@dataclass
class Provider:
    case: Case
    cycles: pd.DataFrame
    plans: pd.DataFrame
    base: dict[str, np.ndarray]  # today's subscribers
    seed: int

    def _changed(self, change):
        menu = _menu(self.case, is_repriced=not self.case.is_tested)
        return [
            terms._replace(**dict(change.terms)) if change.plan_id in (name, None) else terms
            for name, terms in zip(_NAMES, menu, strict=True)
        ]

    def year_ahead(self, change):
        """Usage and revenue in the mean month, per subscriber of today. Every change meets the same futures."""
        rng, menu = np.random.default_rng([self.seed, 1]), self._changed(change)
        people, totals = {name: np.tile(values, FUTURES) for name, values in self.base.items()}, np.zeros(2)
        is_woken = (rng.random(len(people["held"])) < change.wakes) & (_NAMES[people["held"]] == change.plan_id)
        for month in range(12):
            found = _month(
                self.case, people, menu, _on_sale(self.case.months), rng, change.alerts, is_woken & (month == 0)
            )
            totals += [np.mean(found[name] * (people["held"] >= 0)) / 12 for name in ("usage", "revenue")]
        return pd.Series(totals, ["usage", "revenue"])

    def rebilled(self, change):
        """The same if everyone repeated their last month."""
        fee, allowance, price = np.array(self._changed(change), float)[self.base["held"], :3].T
        revenue = fee + price * np.maximum(self.base["billable"] - allowance, 0)
        return pd.Series({"usage": self.base["usage"].mean(), "revenue": revenue.mean()})


def _plans(case):
    rows = [(None, name, MONTHS[since], *terms) for (name, since, _), terms in zip(_OURS, _menu(case), strict=True)]
    if case.repricing != 1:
        rows.append((None, "per-minute" + " test" * case.is_tested, MONTHS[case.months // 2], *_menu(case, True)[1]))
    for rival, menu in _RIVALS.items() if case.is_complete else ():
        rows += [(rival, f"{terms.allowance} minutes", MONTHS[0], *terms) for terms in menu]
    return pd.DataFrame(rows, columns=["provider", "plan_id", "available_from", *Terms._fields])


def provider(case, seed):
    """A test ends with the data. A repricing needs one band, where the per-minute plan's versions are alike."""
    rng, rows = np.random.default_rng(seed), []
    everyone, middle = _people(case, rng), case.months // 2
    everyone |= {name: np.zeros(case.customers) for name in ("usage", "billable")}
    since = MONTHS[[month for _, month, _ in _OURS]].to_numpy()
    for month in range(case.months):
        is_repriced = (case.repricing != 1 and month >= middle) & (everyone["is_drawn"] | (not case.is_tested))
        is_here = (everyone["joins"] <= month) & (everyone["held"] != -2)
        for arm in np.unique(is_repriced[is_here]):
            who = is_here & (is_repriced == arm)
            people = {name: values[who] for name, values in everyone.items()}
            found = _month(case, people, _menu(case, arm), _on_sale(month), rng)
            for name, values in (people | {name: found[name] for name in ("usage", "billable")}).items():
                everyone[name][who] = values
            held, names = people["held"], _NAMES[people["held"]]
            is_new = arm & (names == "per-minute")
            keys = {"customer_id": people["id"], "cycle_start": MONTHS[month], "has_left": held < 0}
            keys |= {"plan_id": np.where(is_new & case.is_tested, "per-minute test", names)}
            keys |= {"plan_version": np.where(is_new, MONTHS[middle].to_numpy(), since[held])}
            keys |= {"test_arm": np.where(people["is_drawn"], "new", "old")} if case.is_tested else {}
            rows.append(pd.DataFrame(keys | (found if case.is_complete else {"usage": found["usage"]})))
    cycles = pd.concat(rows, ignore_index=True)
    left_on = cycles[cycles["has_left"]].set_index("customer_id")["cycle_start"]
    cycles = cycles[~cycles.pop("has_left")].drop(columns=["revenue", "billable"], errors="ignore")
    cycles["left_on"] = left_on.reindex(cycles["customer_id"]).to_numpy()
    base = {name: values[everyone["held"] >= 0] for name, values in everyone.items()}
    return Provider(case, cycles, _plans(case), base, seed)


def truth(case):
    return TRUTH | {"price_sensitivity": case.price_sensitivity}
