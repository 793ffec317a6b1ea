"""Cases from the input files of vSPD, the Electricity Authority's replica of New Zealand's market."""

from linopy_dr.sources.vspd.importer import import_gdx

__all__ = ["import_gdx"]
