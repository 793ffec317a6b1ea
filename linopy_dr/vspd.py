"""Public: cases from New Zealand's market files."""

from linopy_dr.sources.vspd import import_gdx

__all__ = ["import_gdx"]
