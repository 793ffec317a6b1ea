"""Endogenous risk: each island holds enough reserve for the largest thing that can fail in it."""

from linopy import LinearExpression, Model, Variable
from xarray import DataArray, Dataset

from linopy_dr.algebra import amend, total

from .penalties import violation
from .reserve_classes import requirement
from .terms import sum_terms


def build(m: Model, case: Dataset) -> None:
    hold_reserve(m, case)
    cover_risks(m, case)


def hold_reserve(m: Model, case: Dataset) -> None:
    """requirement <= island_reserve <= cleared reserve. The dual of the second is still the reserve price."""
    held = m.add_variables(requirement(case), name="island_reserve")
    amend(m, "reserve_requirement", requirement(case) - held)


def cover_risks(m: Model, case: Dataset) -> None:
    """island_reserve + shortfall >= factor * (terms + offset).

    An island's ordinary risks share one shortfall in each class, and its extended risks another.
    """
    cover = in_own_island(case, m["island_reserve"])
    for name, among in {"risk": ~case.risk_extended, "extended_risk": case.risk_extended}.items():
        arises = ((case.risk_island == case.island) & among).any("risk")
        shortfall = violation(m, f"{name}_shortfall", case.get(f"{name}_shortfall_price"), arises)
        cover += in_own_island(case, shortfall, among)
    needed = case.risk_factor * case.risk_offset
    m.add_constraints(cover >= needed, name="risk_cover", mask=case.risk_island != "")
    if "risk_term_factor" in case:
        amend(m, "risk_cover", *(-case.risk_factor * part for part in sum_terms(m, case, "risk")))


def in_own_island(
    case: Dataset, terms: Variable | LinearExpression, weight: DataArray | int = 1
) -> LinearExpression:
    """For each risk, its island's entry of `terms`, weighted."""
    return total(((case.risk_island == case.island) * weight).astype(float) * terms, "island")
