"""Cases from PyPSA networks. PyPSA itself is an extra, and is imported only to open a file."""

from linopy_dr.sources.pypsa.importer import import_pypsa

__all__ = ["import_pypsa"]
