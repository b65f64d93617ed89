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

_RANGE = ["change", "change_lower", "change_upper"]


def judge(studied):
    desk, business, gains, term = studied.desk, studied.business, studied.gains, KINDS[studied.kind].term
    started = time.process_time()
    with mock.patch.object(Sketch, "curve"):  # the report's chart
        advice = recommend(desk)
    seconds = time.process_time() - started
    chosen = {change.plan_id: change.terms[term] for change in (advice.scenario.plans if advice.scenario else ())}
    earned = business.long_run(chosen) / studied.usual - 1 if chosen else 0.0
    money = desk.base.groupby("plan_id")["price"].sum()
    move = sum(money.get(name, 0) * np.log(new / business.fees[name]) for name, new in chosen.items()) / money.sum()
    return {
        "model": KINDS[studied.kind].model,
        "seed": studied.seed,
        "assumptions": "broken" if is_broken(studied.seed) else "met",
        "decision": advice.decision,
        "reason": advice.reason,
        "move": move,
        "earned": earned,
        "best": max(*gains.values(), earned),
        "best_factor": max(gains, key=gains.get),
        "always raise": gains[LIMITS[1]],
        "never change": gains[1.0],
        "elasticity -0.5": gains[max(gains, key=lambda factor: factor * factor**-0.5)],
        "intervals": [each for factor in ASKED if (each := _asked(studied, factor))],
        "seconds": seconds,
    }


def _asked(studied, factor):
    """The true change in five years' revenue, and the desk's with its interval, as shares. None if it has none."""
    if not (predicted := studied.predicted(factor)):
        return None
    estimate, draws = predicted[0][0], predicted[0][1:]
    figures = map(float, (estimate, *interval(estimate, draws)))
    return dict(zip(_RANGE, figures, strict=True)) | {"factor": factor, "truth": studied.gains[factor]}


def summary(rows):
    asked = pd.DataFrame([each for own in rows["intervals"] for each in own], columns=[*_RANGE, "truth"], dtype=float)
    best_way, is_at_limit = np.sign(rows["best_factor"] - 1), rows["best_factor"].isin(LIMITS)
    figures = {
        "businesses": len(rows),
        "best is a cut": (best_way < 0).sum(),
        "best is no change": (best_way == 0).sum(),
        "best is a rise inside the limits": ((best_way > 0) & ~is_at_limit).sum(),
        "best is at a limit": is_at_limit.sum(),
        "mean best gain": rows["best"].mean(),
        "cannot tell": (rows["decision"] == "cannot_tell").sum(),
        "advised a change": (rows["decision"] == "change").sum(),
        "share of best": rows["earned"].sum() / rows["best"].sum(),
        "lost money": (rows["earned"] < 0).sum(),
        "worst": rows["earned"].min(),
        "wrong way": (rows["move"] * best_way < 0).sum(),
        "wrong way, at a loss": ((rows["move"] * best_way < 0) & (rows["earned"] < 0)).sum(),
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
