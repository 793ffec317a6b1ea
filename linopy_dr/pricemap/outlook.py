# TRANSITIONAL
from importlib import import_module

_new = import_module("linopy_dr.solving.day.subproblem")
Outlook, best_of = _new.Subproblem, _new.best_column
