"""Feed the clean tables to `quota_dynamics`, with checkpoints on disk."""

import shutil
from collections.abc import Iterator, MutableMapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from subs_platform import __version__
from subs_platform.inputs.scope import Scope
from subs_platform.marts import metered
from subs_platform.marts.blending import with_the_rest
from subs_platform.models import quota_dynamics
from subs_platform.models.arrays import Map
from subs_platform.models.quota_dynamics import outlook
from subs_platform.models.quota_dynamics.data import NAME
from subs_platform.models.quota_dynamics.users import UNDETERMINED
from subs_platform.models.result import CannotFit, Fit
from subs_platform.settings import Settings
from subs_platform.store import Connection, Store, replacing
from subs_platform.tariffs import Scenario

why_not = outlook.why_not


@dataclass
class _Checkpoints(MutableMapping[str, np.ndarray]):
    folder: Path

    def __contains__(self, key: object) -> bool:
        return (self.folder / f"{key}.npy").exists()

    def __getitem__(self, key: str) -> np.ndarray:
        return np.load(self.folder / f"{key}.npy")

    def __setitem__(self, key: str, block: np.ndarray) -> None:
        with replacing(self.folder / f"{key}.npy") as draft, draft.open("wb") as file:
            np.save(file, block)

    def __delitem__(self, key: str) -> None:
        (self.folder / f"{key}.npy").unlink()

    def __iter__(self) -> Iterator[str]:
        return (path.stem for path in self.folder.glob("*.npy"))

    def __len__(self) -> int:
        return sum(1 for _ in self)


def fit_model(con: Connection, settings: Settings, store: Store, scope: Scope, map: Map) -> Fit:
    try:
        data = metered.read_data(con, store)
    except CannotFit as stop:
        return stop.as_fit(NAME)
    folder, cost = store.root / "checkpoints" / NAME, settings.pricing.cost_per_unit
    checkpoints = _Checkpoints(folder / __version__)
    fit = quota_dynamics.fit(
        data, settings.quota_dynamics, cost_per_unit=cost, checkpoints=checkpoints, seed=settings.seed, map=map
    )
    shutil.rmtree(folder, ignore_errors=True)
    if (users := fit.tables.get("user_parameters")) is None:
        return fit
    everyone = con.execute("select distinct customer_id from clean.billing order by 1").df()
    earlier = everyone[~everyone["customer_id"].isin(users["customer_id"])]
    earlier = earlier.assign(behaviour=UNDETERMINED, reason="has no recent paid cycle")
    users = pd.concat([users, earlier], ignore_index=True) if len(earlier) else users
    return replace(fit, tables={**fit.tables, "user_parameters": users})


def answer(fit: Fit, scenario: Scenario, base: pd.DataFrame, replayed: pd.DataFrame, map: Map) -> pd.DataFrame:
    """Users keep the fee that they pay, as the model changes none."""
    users = outlook.base_of(fit)
    is_covered = (
        base["customer_id"].isin(users.ids) & (base["seats"] == 1) & ~base["customer_id"].duplicated(keep=False)
    )
    means = pd.DataFrame(users.means(users.under(scenario, map)), columns=outlook.MEASURES)
    paid = (replayed["revenue"] - replayed["overage_revenue"])[is_covered].mean()
    discount = np.nan_to_num(np.array([plan.fee for plan in users.tariffs])[users.tariff].mean() - paid)
    means["revenue"] -= discount
    means["consumer_surplus"] += discount
    found = with_the_rest(means, is_covered, base, replayed, typical_from=0.9)
    return found if scenario.has_promotion else found.drop(columns="take_up")
