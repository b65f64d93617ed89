"""Biased beliefs, learning and bill shock (Grubb and Osborne, 2015, from its online appendix)."""

from subs_platform.models.bill_shock.data import Data, Options
from subs_platform.models.bill_shock.fitting import fit
from subs_platform.models.bill_shock.outlook import evaluate
from subs_platform.models.bill_shock.prediction import predict
from subs_platform.models.bill_shock.regulation import equilibria
from subs_platform.models.bill_shock.simulation import Design, simulate

__all__ = ["Data", "Design", "Options", "equilibria", "evaluate", "fit", "predict", "simulate"]
