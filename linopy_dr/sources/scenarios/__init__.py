"""Scenarios for each period of a day: around a forecast, or from history at the same time of day."""

from linopy_dr.sources.scenarios.forecast import make_scenarios
from linopy_dr.sources.scenarios.times import by_time_of_day

__all__ = ["by_time_of_day", "make_scenarios"]
