"""Cases in and out: tables, workbooks and NetCDF files, to and from one checked dataset."""

from linopy_dr.case.loading import bundled_cases, case_from_tables, load_case, select_scenarios

__all__ = ["bundled_cases", "case_from_tables", "load_case", "select_scenarios"]
