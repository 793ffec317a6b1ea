"""Public: show progress on standard error."""

from linopy_dr.runtime.progress import shown

__all__ = ["shown"]
