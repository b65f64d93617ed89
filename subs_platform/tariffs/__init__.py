"""Plans, bills and scenarios: the words that all models share."""

from subs_platform.tariffs.plans import Menu, Plan
from subs_platform.tariffs.rebilling import rebill
from subs_platform.tariffs.scenarios import PlanChange, Scenario

__all__ = ["Menu", "Plan", "PlanChange", "Scenario", "rebill"]
