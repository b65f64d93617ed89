"""Acquisition and churn from disclosures, card panels or billing (McCarthy and Oblander, 2021)."""

from subs_platform.models.customer_base.data import Data, Options
from subs_platform.models.customer_base.fitting import fit
from subs_platform.models.customer_base.outlook import RateChange, evaluate, predict
from subs_platform.models.customer_base.simulation import simulate

__all__ = ["Data", "Options", "RateChange", "evaluate", "fit", "predict", "simulate"]
