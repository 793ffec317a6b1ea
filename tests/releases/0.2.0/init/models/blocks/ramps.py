"""How far a generator can move from where it starts the period."""

from linopy import LinearExpression, Model
from xarray import Dataset

from linopy_dr.algebra import names, sum_at, total

from .penalties import violation


def build(m: Model, case: Dataset) -> None:
    if "unit_ramp_up" in case:
        limit_rise(m, case)
    if "unit_ramp_down" in case:
        limit_fall(m, case)
    if "unit_movement_cost" in case:
        charge_for_movement(m, case)


def output(m: Model, case: Dataset) -> LinearExpression:
    """What ramps: a unit's generation, with that of the units whose primary it is."""
    own = total(m["generation"])
    return own + sum_at(own, case.unit_primary, case.unit, over="unit") if "unit_primary" in case else own


def limit_rise(m: Model, case: Dataset) -> None:
    """generation <= initial + ramp_up, where the unit offers more than that."""
    most = case.unit_initial_generation + case.unit_ramp_up
    can_exceed = most < m["generation"].upper.sum("tranche")
    if "unit_primary" in case:
        can_exceed |= most.notnull() & names(case.unit_primary, case.unit, over="unit")
    binds = m["generation"].mask.any("tranche") & can_exceed
    over = violation(m, "ramp_up_violation", case.get("ramp_violation_price"), binds)
    m.add_constraints(output(m, case) - over <= most.fillna(0), name="ramp_up", mask=binds)


def limit_fall(m: Model, case: Dataset) -> None:
    """generation >= initial - ramp_down, where that is above zero."""
    least = case.unit_initial_generation - case.unit_ramp_down
    binds = m["generation"].mask.any("tranche") & (least > 0)
    under = violation(m, "ramp_down_violation", case.get("ramp_violation_price"), binds)
    m.add_constraints(output(m, case) + under >= least.fillna(0), name="ramp_down", mask=binds)


def charge_for_movement(m: Model, case: Dataset) -> None:
    """generation - initial = rise - fall, and both cost the unit's movement cost."""
    start = case.unit_initial_generation
    charged = m["generation"].mask.any("tranche") & start.notnull() & (case.unit_movement_cost > 0)
    rise = violation(m, "generation_rise", case.unit_movement_cost, charged)
    fall = violation(m, "generation_fall", case.unit_movement_cost, charged)
    m.add_constraints(total(m["generation"]) - rise + fall == start.fillna(0), name="movement", mask=charged)
