"""Conditions that come with single tranches."""

from linopy import Model
from xarray import Dataset

from linopy_dr.algebra import amend, total


def limit_part_loaded_reserve(m: Model, case: Dataset) -> None:
    """A part-loaded tranche clears at most its share of the unit's generation."""
    share = case.offer_reserve_share.sel(kind="reserve", drop=True)
    excess = m["reserve"].fillna(0) - share.fillna(0) * total(m["generation"])
    m.add_constraints(excess <= 0, name="part_loaded_share", mask=share.notnull() & m["reserve"].mask)


def weigh_reserve_in_capacity(m: Model, case: Dataset) -> None:
    """generation + weight * reserve <= capacity, where the paper's weight is one."""
    weight = case.offer_capacity_weight.sel(kind="reserve", drop=True)
    amend(m, "unit_capacity", total((weight - 1) * m["reserve"]))


def clear_whole_tranches(m: Model, case: Dataset) -> None:
    """An all-or-nothing tranche clears at its quantity times a binary."""
    for kind in map(str, case.kind.values):
        whole = case.offer_all_or_nothing.sel(kind=kind, drop=True) & m[kind].mask
        taken = m.add_variables(binary=True, coords=whole.coords, name=f"{kind}_taken", mask=whole)
        m.add_constraints(m[kind] == m[kind].upper.fillna(0) * taken, name=f"whole_{kind}", mask=whole)


def force_tranches(m: Model, case: Dataset) -> None:
    """A must-run tranche, such as a unit's minimum output, clears whole at any price."""
    for kind in map(str, case.kind.values):
        forced = case.offer_must_run.sel(kind=kind, drop=True)
        m[kind].update(lower=m[kind].upper.where(forced, m[kind].lower))
