"""The one-band model written plainly from the paper, with linear demand. It shares no code with the product."""

import numpy as np
import pandas as pd
from scipy.special import ndtr

TRUTH = {
    "price_sensitivity": 2.7,
    "overconfidence": 0.4,
    "consideration": 0.08,
    "belief_mean": 240.0,
    "belief_sd": 190.0,
    "type_mean": 290.0,
    "type_sd": 150.0,
    "belief_correlation": 0.3,
    "shock_sd": 200.0,
    "signal_correlation": 0.45,
}
MENU = {"metered": (14.99, 0, 0.11), "small": (29.99, 280, 0.35), "medium": (44.99, 653, 0.35)}


def above(level, mean, sd):
    """E[X; X > level] and Pr(X > level)."""
    z = (mean - level) / sd
    return mean * ndtr(z) + sd * np.exp(-z * z / 2) / np.sqrt(2 * np.pi), ndtr(z)


def respond(mean, sd, plan, beta):
    """The share of opportunities taken and the expected utility, by bisection on equation 21."""
    (fee, allowance, price), total = plan, above(0, mean, sd)[0] + 1e-300
    low, high = np.zeros_like(mean), np.full_like(mean, min(price, 0.999999 / beta))
    for _ in range(24):
        v = (low + high) / 2
        amount, chance = above(allowance / (1 - beta * v), mean, sd)
        is_high = v > price * amount / total
        low, high = np.where(is_high, low, v), np.where(is_high, v, high)
    taken = 1 - beta * v
    return taken, total * taken * (1 - taken / 2) / beta - fee - price * (taken * amount - allowance * chance)


def customers(
    count,
    months,
    seed,
    *,
    menu=MENU,
    exits=0.0,
    rival=None,
    plan_noise=0.0,
    skew=0.0,
    attention=0.0,
    growth=0.0,
    drift=0.0,
    **changes,
):
    """Cycles and plans. An unlisted `rival` has our menu, dearer by that much, and takes choosers by logit.

    The model lacks the rest: `plan_noise` in choices, `skew` in tastes, a share with `attention` to their balance,
    and types that move each month, by `growth` for all and by a `drift` of their own.
    """
    p, rng = TRUTH | changes, np.random.default_rng(seed)
    beta, rho, link, sigma = (
        p[name] for name in ("price_sensitivity", "signal_correlation", "belief_correlation", "shock_sd")
    )
    first, other = rng.standard_normal((2, count))
    estimate = p["belief_mean"] + p["belief_sd"] * first
    mu = p["type_mean"] + p["type_sd"] * (link * first + np.sqrt(1 - link**2) * other)
    variance, noise = p["type_sd"] ** 2 * (1 - link**2), sigma**2 * (1 - rho**2)
    plan, is_here, rows, names = np.zeros(count, int), np.ones(count, bool), [], np.array(list(menu))
    for month in pd.date_range("2023-01-01", periods=months, freq="MS"):
        pull = rho * sigma * rng.standard_normal(count)
        sd = p["overconfidence"] * np.sqrt(variance + noise)
        taken, utility = np.array([respond(estimate + pull, sd, terms, beta) for terms in menu.values()]).transpose(
            1, 0, 2
        )
        chooses = (rng.random(count) < p["consideration"]) | (not rows)
        plan = np.where(chooses, (utility + plan_noise * rng.gumbel(size=utility.shape)).argmax(0), plan)
        if rows:
            leaves = (rng.random(count) < exits) | (
                chooses & (rival is not None) & (rng.logistic(size=count) > (rival or 0))
            )
            rows[-1].loc[leaves[is_here], "left_on"] = month
            is_here &= ~leaves
        latent = mu + pull + np.sqrt(noise) * rng.standard_normal(count)
        taste = 250 * np.exp(skew * (latent - 290) / 250) if skew else np.maximum(latent, 0)
        usage, (_, allowance, price) = taste * taken[plan, np.arange(count)], np.array(list(menu.values()))[plan].T
        watched = np.clip(allowance, taste * np.maximum(1 - beta * price, 0), taste)
        usage = np.where(np.arange(count) < attention * count, watched, usage)
        mu = mu + growth + (drift * rng.standard_normal(count) if drift else 0)
        columns = {"customer_id": [f"p{i:05}" for i in range(count)], "cycle_start": month, "plan_id": names[plan]}
        rows.append(pd.DataFrame(columns | {"usage": usage, "taste": taste, "left_on": pd.NaT})[is_here])
        estimate = (estimate / variance + (latent - pull) / noise) / (1 / variance + 1 / noise)
        variance = 1 / (1 / variance + 1 / noise)
    plans = pd.DataFrame(
        [(name, *terms) for name, terms in menu.items()], columns=["plan_id", "fee", "allowance", "overage_price"]
    )
    return pd.concat(rows, ignore_index=True), plans
