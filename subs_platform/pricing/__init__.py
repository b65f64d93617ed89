"""The pricing desk: one answer from all models. It knows frames and tariffs, never files or DuckDB."""

from subs_platform.pricing.desk import Answer, Desk
from subs_platform.pricing.options import Pricing
from subs_platform.pricing.search import Recommendation, recommend

__all__ = ["Answer", "Desk", "Pricing", "Recommendation", "recommend"]
