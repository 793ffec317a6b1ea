"""Cases in and out: tables, workbooks and NetCDF files, to and from one checked dataset."""

from linopy_dr.case.export import export_case, save_case, write_starter
from linopy_dr.case.loading import bundled_cases, case_from_tables, load_case
from linopy_dr.case.periods import (
    has_periods,
    has_targets,
    one_period,
    periods_of,
    select_periods,
    select_scenarios,
)
from linopy_dr.case.summary import summarise

__all__ = [
    "bundled_cases",
    "case_from_tables",
    "export_case",
    "has_periods",
    "has_targets",
    "load_case",
    "one_period",
    "periods_of",
    "save_case",
    "select_periods",
    "select_scenarios",
    "summarise",
    "write_starter",
]
