"""Cases from MATPOWER's case files."""

from linopy_dr.sources.matpower.importer import import_matpower

__all__ = ["import_matpower"]
