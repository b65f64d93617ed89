"""Willingness to pay for a flat-rate plan, without price variation (Chou and Kumar, 2022)."""

from subs_platform.models.flat_rate.data import Data, Options
from subs_platform.models.flat_rate.fitting import expected_leisure, fit
from subs_platform.models.flat_rate.outlook import evaluate
from subs_platform.models.flat_rate.prediction import predict
from subs_platform.models.flat_rate.simulation import Design, simulate

__all__ = ["Data", "Design", "Options", "evaluate", "expected_leisure", "fit", "predict", "simulate"]
