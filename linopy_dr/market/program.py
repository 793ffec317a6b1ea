"""One scenario's market as plain arrays: what solvers and worker processes get."""

from dataclasses import dataclass, field, replace
from hashlib import sha256

import numpy as np
from scipy import sparse

from linopy_dr.errors import InputError
from linopy_dr.lp.highs import Highs
from linopy_dr.lp.program import LinearProgram
from linopy_dr.runtime.arrays import Floats, Ints
from linopy_dr.stacks.arrays import BID

OPEN = -1  # In place of the side of a disjunction that is not enforced.


@dataclass(frozen=True, eq=False, kw_only=True)
class Program(LinearProgram):
    """The market of one `scenario`, which minimises its cost. The matrix is stored by columns.

    `decisions[site, product]` are the consumer's columns: product 0 is load, the others ILR by reserve
    class. They are fixed, at the firm load and no ILR. `conditions` has a row for each side of each
    disjunction (disjunctions.py): 1 holds a column at its lower bound, and -1 at its upper.
    """

    scenario: str
    decisions: Ints = field(default_factory=lambda: np.zeros((0, 2), np.int64))
    conditions: sparse.csr_array | None = None
    full_load: Floats | None = None  # Each site's max_load.
    linked: bool = True  # Whether the market holds each site's ILR within its cleared bid.

    @property
    def is_discrete(self) -> bool:
        return bool(self.integers.size) or self.conditions is not None

    def relaxed(self) -> "Program":
        return replace(self, integers=self.integers[:0], conditions=None)

    def with_integers_at(self, values: Floats) -> "Program":
        """The linear program that is left once the integer decisions are taken.

        `values` is an assignment: the integers' values, and then perhaps the side of each disjunction.
        """
        count = self.integers.size
        left = self.fixed(self.integers, values[:count]).relaxed()
        if self.conditions is not None and (enforced := np.flatnonzero(values[count:] != OPEN)).size:
            held = self.conditions[2 * enforced + values[count:][enforced].astype(int)]
            low, high = held.indices[held.data > 0], held.indices[held.data < 0]
            left.upper[low], left.lower[high] = self.lower[low], self.upper[high]
        return left

    def fingerprint(self) -> str:
        return sha256(f"{super().fingerprint()}{self.decisions.tolist()}".encode()).hexdigest()


def product_signs(program: Program) -> Floats:
    """What one more MW of each product does to the market's cost, per $/MWh of its price."""
    return np.where(np.arange(program.decisions.shape[1]) == BID, 1.0, -1.0)


def cap_matrix(sites: int, products: int) -> Floats:
    """A row for each site and reserve class: its ILR less its cleared bid, over the flattened decisions."""
    one_site = np.column_stack([-np.ones(products - 1), np.eye(products - 1)])
    return np.kron(np.eye(sites), one_site).astype(float)


def clear_or_refuse(highs: Highs, scenario: str) -> None:
    """Solve the market that `highs` holds to optimality, or else refuse the `scenario` by name."""
    if not highs.find_optimum(retry=True):
        raise InputError(
            f"Scenario {scenario!r}: the market does not clear ({highs.status_text()}). "
            "Check the limits that have no shortfall: units' firm loads, and constraints added to the models."
        )
