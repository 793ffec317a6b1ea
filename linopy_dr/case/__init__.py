"""Cases in and out: tables, workbooks and NetCDF files, to and from one checked dataset."""

from linopy_dr.case.export import export_case, save_case, write_starter
from linopy_dr.case.loading import bundled_cases, case_from_tables, load_case, select_scenarios
from linopy_dr.case.summary import summarise

__all__ = [
    "bundled_cases",
    "case_from_tables",
    "export_case",
    "load_case",
    "save_case",
    "select_scenarios",
    "summarise",
    "write_starter",
]
