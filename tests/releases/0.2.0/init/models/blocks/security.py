"""Security constraints: limits on weighted sums of flows, energy and reserve."""

from linopy import Model, merge
from xarray import Dataset

from .penalties import violation
from .terms import sum_terms


def build(m: Model, case: Dataset) -> None:
    """lower <= sum(factor * term) <= upper, each side broken only at the constraint's penalty."""
    parts = sum_terms(m, case, "constraint", case.constraint_term_class)
    level = merge([part.sum("reserve_class") if "reserve_class" in part.dims else part for part in parts])
    floored, capped = case.constraint_lower.notnull(), case.constraint_upper.notnull()
    under = violation(m, "constraint_deficit", case.constraint_penalty, floored)
    over = violation(m, "constraint_surplus", case.constraint_penalty, capped)
    m.add_constraints(level + under >= case.constraint_lower.fillna(0), name="security_lower", mask=floored)
    m.add_constraints(level - over <= case.constraint_upper.fillna(0), name="security_upper", mask=capped)
