"""How well `price_response` tells a further rise's effect, on simulated businesses that share no code with it.

python -m benchmarks.price_study FIRST_SEED COUNT [FOLDER]. A FOLDER keeps the businesses' loaded tables for next time.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.price_worlds import world
from subs_platform import open_desk
from subs_platform.pipeline import fits
from subs_platform.pipeline.graph import STAGES
from subs_platform.pipeline.stages import Stages
from subs_platform.settings import Business
from subs_platform.store import Store
from subs_platform.tariffs import Scenario


def _before(name):
    return {each for source in STAGES[name].reads for each in (source, *_before(source))}


def fitted(business, folder, model="price_response", settings=""):
    """The stages up to the desk, without its search."""
    if not folder.exists():
        folder.mkdir(parents=True)
        for name, table in business.tables.items():
            table.to_parquet(folder / f"{name}.parquet")
    (folder / "subs.toml").write_text(f'models = ["{model}"]\nas_of = {business.as_of}\n{settings}')
    stages = Stages(Business.open(folder), Store(folder.with_suffix(".out")).open())
    needed = _before("marts/recommendation")
    stages.run_all(name for name in STAGES if name in needed)
    return fits.current_fit(stages.store, model), open_desk(folder, stages.store.out)


def before_against_after(business, fees, truth):
    """The simple rule: monthly churn in the half year after a tier's last rise, against the half year before it."""
    billing, changes = business.tables["billing"], business.changes.query("applies_to == 'all' and new > old")
    if changes.empty:
        return truth.no_response_change
    last = changes.iloc[-1]
    tier = billing[billing["plan_id"].str.startswith(last["tier"]) & (billing["cycle"] == "month")]
    starts = set(zip(billing["customer_id"], billing["start_date"], strict=True))
    has_left = np.array([pair not in starts for pair in zip(tier["customer_id"], tier["end_date"], strict=True)])
    end, today = tier["end_date"].fillna(pd.Timestamp.max), pd.Timestamp(business.as_of)

    def churn(first, stop):
        days = (end.clip(upper=stop) - tier["start_date"].clip(lower=first)).dt.days.clip(lower=0).sum()
        return (has_left & (end >= first) & (end < stop)).sum() / days * 30.44

    half = pd.Timedelta(days=182)
    extra = churn(last["date"], min(last["date"] + half, today)) - churn(last["date"] - half, last["date"])
    rise = np.mean([fee / business.fees[plan] for plan, fee in fees.items()])
    kept = np.mean((1 - extra * np.log(rise) / np.log(last["new"] / last["old"])) ** np.arange(1, 13))
    return truth.no_response_change * (rise * kept - 1) / (rise - 1)


def study(seed, root):
    business = world(seed)
    fit, desk = fitted(business, root / str(seed))
    fees = business.further_rise()
    truth = business.truth(fees)
    plans = [
        {"plan_id": p, "fee": fees[now]} for p, now in business.current_plan.items() if now in fees and p in desk.menu
    ]
    found = desk.answer(Scenario(name="rise", plans=plans)).results.query(
        "model == 'price_response' and measure == 'revenue'"
    )
    verdicts = fit.tables["price_responses"].set_index("response")["status"] if fit.tables else {}
    row = {"seed": seed, "truth": truth.revenue_change, "no_response": truth.no_response_change, "seconds": fit.seconds}
    row |= {"before_after": before_against_after(business, fees, truth), "status": str(fit.status), **dict(verdicts)}
    row |= found[["change", "change_lower", "change_upper"]].mean().to_dict()
    listed = fit.tables.get("price_changes", pd.DataFrame(columns=["plan_id", "date", "applies_to"]))
    both = business.changes.merge(listed, on=["plan_id", "applies_to"], suffixes=("", "_found"))
    matched = both[(both["date"] - pd.to_datetime(both["date_found"])).abs() <= pd.Timedelta(days=14)]
    row |= {"changes": len(business.changes), "changes_found": len(matched.drop_duplicates(["plan_id", "date"]))}
    estimates = fit.estimates.set_index(["parameter", "segment"])
    for name in ("signup_elasticity", "retention_elasticity"):
        if (key := (name, f"plan_id={next(iter(fees))}")) in estimates.index:
            own, true = estimates.loc[key], getattr(truth, name)
            row |= {name: own["estimate"], f"true_{name}": true, f"covers_{name}": own["lower"] <= true <= own["upper"]}
    return row


def summary(rows):
    answered = rows[rows["retention"] == "fitted"]
    truth, gain = answered["truth"], answered["no_response"]
    errors = answered[["change", "before_after", "no_response"]].sub(truth, axis=0).div(gain, axis=0)
    print(rows[["retention", "signups"]].apply(pd.Series.value_counts))
    print(f"changes found: {rows['changes_found'].sum()} of {rows['changes'].sum()}")
    print("error, as a share of the no-response gain:", errors.abs().agg(["mean", "median"]).round(3), sep="\n")
    print(f"bias {errors['change'].mean():+.3f}")
    print(f"covered {truth.between(answered['change_lower'], answered['change_upper']).mean():.1%}")
    print(f"median half-width {((answered['change_upper'] - answered['change_lower']) / 2 / gain).median():.3f}")
    losing = answered[truth < 0]
    print(f"a rise loses money in {len(losing)}; the estimate is a loss in {(losing['change'] < 0).sum()} of those")
    for response, name in (("signups", "signup_elasticity"), ("retention", "retention_elasticity")):
        own = rows[rows[response] == "fitted"]
        error, usual = own[name] - own[f"true_{name}"], own[f"true_{name}"] - own[f"true_{name}"].median()
        print(f"{name}: error {error.abs().mean():.3f}, bias {error.mean():+.3f},", end=" ")
        print(f"covered {own[f'covers_{name}'].astype(float).mean():.1%};", end=" ")
        print(f"the median truth for all would err by {usual.abs().mean():.3f}")


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:3])
    with tempfile.TemporaryDirectory() as scratch:
        root = Path(sys.argv[3] if len(sys.argv) > 3 else scratch)
        results = pd.DataFrame(study(seed, root) for seed in range(first, first + count))
        results.to_csv(root / f"results-{first}.csv", index=False)
    summary(results)
