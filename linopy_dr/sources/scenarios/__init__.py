"""Scenarios for each period of a day: around a forecast, or from history at the same time of day."""

from linopy_dr.sources.scenarios.clock import by_time_of_day
from linopy_dr.sources.scenarios.making import make_scenarios

__all__ = ["by_time_of_day", "make_scenarios"]
