"""The desk's advice against five years of the truth, beside simple rules.

python -m benchmarks.desk_study FOLDER FIRST_SEED tiers=60 flat=36 allowances=24 quotas=12 shocks=24
FOLDER keeps each business's fit (.pickle) and verdict (.json). Delete the verdicts to judge the same fits again.
"""

import json
import sys
import time
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

from benchmarks.desk_cases import ASKED, case
from benchmarks.desk_worlds import KINDS, LIMITS, is_broken
from subs_platform.estimation.bootstrap import interval
from subs_platform.pricing import recommend
from subs_platform.pricing.sketching import Sketch

_NO_MOVE = 0.01
_RANGE = ["change", "change_lower", "change_upper"]


def judge(studied):
    desk, gains, term = studied.desk, studied.gains, KINDS[studied.kind].term
    started = time.process_time()
    with mock.patch.object(Sketch, "curve"):  # the report's chart
        advice = recommend(desk)
    seconds = time.process_time() - started
    chosen = {change.plan_id: change.terms[term] for change in (advice.scenario.plans if advice.scenario else ())}
    earned, (best, best_menu) = studied.true_gain(chosen), studied.best_menu(chosen)
    asked = [_asked(studied, studied.scenario(factor), gains[factor]) for factor in ASKED]
    return {
        "model": KINDS[studied.kind].model,
        "seed": studied.seed,
        "assumptions": "broken" if is_broken(studied.seed) else "met",
        "decision": advice.decision,
        "reason": advice.reason,
        "move": _move(studied, chosen),
        "best_move": _move(studied, best_menu),
        "earned": earned,
        "best": best,
        "best common": max(gains.values()),
        "best_factor": max(gains, key=gains.get),
        "always raise": gains[LIMITS[1]],
        "never change": gains[1.0],
        "elasticity -0.5": gains[max(gains, key=lambda factor: factor * factor**-0.5)],
        "intervals": list(filter(None, asked)),
        "advised": _asked(studied, advice.scenario, earned) if chosen else None,
        "seconds": seconds,
    }


def _move(studied, prices):
    """The mean change in log prices, weighted by today's revenue."""
    money, today = studied.desk.base.groupby("plan_id")["price"].sum(), studied.business.fees
    return sum(money.get(name, 0) * np.log(new / today[name]) for name, new in prices.items()) / money.sum()


def _asked(studied, scenario, truth):
    """The true change in five years' revenue, and the desk's with its interval, as shares. None if it has none."""
    if not (predicted := studied.predicted(scenario)):
        return None
    estimate, draws = predicted[0][0], predicted[0][1:]
    figures = map(float, (estimate, *interval(estimate, draws)))
    return dict(zip(_RANGE, figures, strict=True)) | {"truth": truth}


def summary(rows):
    asked = pd.DataFrame([each for own in rows["intervals"] for each in own], columns=[*_RANGE, "truth"], dtype=float)
    best_way, is_at_limit = np.sign(rows["best_factor"] - 1), rows["best_factor"].isin(LIMITS)
    advised = pd.DataFrame(list(rows["advised"].dropna()), columns=asked.columns, dtype=float)
    moves = rows[["move", "best_move"]]
    is_wrong = (moves.prod(axis=1) < 0) & (moves.abs().min(axis=1) > _NO_MOVE)
    figures = {
        "businesses": len(rows),
        "best is a cut": (best_way < 0).sum(),
        "best is no change": (best_way == 0).sum(),
        "best is a rise inside the limits": ((best_way > 0) & ~is_at_limit).sum(),
        "best is at a limit": is_at_limit.sum(),
        "mean best gain": rows["best"].mean(),
        "mean best gain of a common move": rows["best common"].mean(),
        "cannot tell": (rows["decision"] == "cannot_tell").sum(),
        "advised a change": (rows["decision"] == "change").sum(),
        "share of best": rows["earned"].sum() / rows["best"].sum(),
        "lost money": (rows["earned"] < 0).sum(),
        "worst": rows["earned"].min(),
        "wrong way": is_wrong.sum(),
        "wrong way, at a loss": (is_wrong & (rows["earned"] < 0)).sum(),
        "advised menus covered": advised["truth"].between(advised["change_lower"], advised["change_upper"]).mean(),
        "advised menus: claimed over earned": advised["change"].sum() / (advised["truth"].sum() or np.nan),
        "intervals": len(asked),
        "covered": asked["truth"].between(asked["change_lower"], asked["change_upper"]).mean(),
        "median half-width": ((asked["change_upper"] - asked["change_lower"]) / 2).median(),
        "longest search, CPU s": rows["seconds"].max(),
    }
    for rule in ("always raise", "never change", "elasticity -0.5"):
        figures |= {f"{rule}: share": rows[rule].sum() / rows["best"].sum(), f"{rule}: lost": (rows[rule] < 0).sum()}
    return pd.Series(figures)


def businesses(first, counts):
    """The kinds and seeds that a command line names."""
    pairs = (each.split("=") for each in counts)
    return [(kind, int(first) + at) for kind, count in pairs for at in range(int(count))]


if __name__ == "__main__":
    root, verdicts = Path(sys.argv[1]), []
    for kind, seed in businesses(sys.argv[2], sys.argv[3:]):
        if not (path := root / f"{kind}-{seed}.json").exists():
            path.write_text(json.dumps(judge(case(kind, seed, root))))
        verdicts.append(json.loads(path.read_text()))
    results = pd.DataFrame(verdicts)
    groups = {"all": results} | dict(list(results.groupby("assumptions")))
    groups |= {" ".join(name): own for name, own in results.groupby(["model", "assumptions"])}
    print(pd.DataFrame({name: summary(own) for name, own in groups.items()}).round(3).to_string())
