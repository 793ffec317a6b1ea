"""Endogenous risk: each island holds enough reserve for the largest thing that can fail in it."""

from linopy import LinearExpression, Model, Variable
from xarray import DataArray, Dataset

from linopy_dr.algebra import amend, look_up, sum_at, total

from .penalties import violation
from .reserve_classes import requirement
from .terms import sum_terms

LARGEST_RISK = 10_000  # MW; as in vSPD, more than any risk or any import


def build(m: Model, case: Dataset) -> None:
    hold_reserve(m, case)
    cover_risks(m, case)
    if "risk_while_importing" in case:
        lift_unless_importing(m, case)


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


def lift_unless_importing(m: Model, case: Dataset) -> None:
    """Some risks count only while an arc from another island sends to theirs."""
    arises = ((case.risk_island == case.island) & case.risk_while_importing).any(["risk", "reserve_class"])
    idle = m.add_variables(binary=True, coords=arises.coords, name="no_import", mask=arises)
    sender, receiver = look_up(case.node_island, case.arc_from), look_up(case.node_island, case.arc_to)
    imported = sum_at(m["flow"], receiver.where(sender != receiver, ""), case.island, over="arc")
    m.add_constraints(imported + LARGEST_RISK * idle <= LARGEST_RISK, name="import_switch", mask=arises)
    amend(m, "risk_cover", in_own_island(case, idle, LARGEST_RISK * case.risk_while_importing))


def in_own_island(
    case: Dataset, terms: Variable | LinearExpression, weight: DataArray | int = 1
) -> LinearExpression:
    """For each risk, its island's entry of `terms`, weighted."""
    return total(((case.risk_island == case.island) * weight).astype(float) * terms, "island")
