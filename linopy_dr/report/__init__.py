"""One self-contained page for a result, and its plots as matplotlib figures."""

from linopy_dr.report.day_plots import plot_day, plot_day_stacks, plot_energy
from linopy_dr.report.files import write_report
from linopy_dr.report.price_map import plot_price_map
from linopy_dr.report.profits import plot_profit
from linopy_dr.report.stacks import plot_stacks
from linopy_dr.report.study_plots import plot_study

__all__ = [
    "plot_day",
    "plot_day_stacks",
    "plot_energy",
    "plot_price_map",
    "plot_profit",
    "plot_stacks",
    "plot_study",
    "write_report",
]
