"""A reserve market for a network that has none."""

from dataclasses import dataclass

import pandas as pd

from linopy_dr.errors import InputError, warn
from linopy_dr.sources.consumer import check_number, flag
from linopy_dr.sources.grid.parts import DISPATCHABLE, UNIT, Grid
from linopy_dr.sources.tuning import UNLIMITED

OFFER, COST = 0.1, 0.2


@dataclass(frozen=True)
class ReserveRule:
    """Each dispatchable generator offers a share of its capacity, at a share of its dearest energy price."""

    requirement: float | None
    offer: float | None
    cost: float | None

    def __post_init__(self) -> None:
        for part, number in vars(self).items():
            check_number(f"reserve_{part}", number)
            if number is not None and self.requirement is None:
                raise InputError(
                    f"{flag(f'reserve_{part}')} needs a reserve market. Add --reserve-requirement."
                )
        if (self.offer or 0) > 1:
            raise InputError(f"--reserve-offer is {self.offer:g}. Give a fraction, such as 0.1 for 10%.")

    def offers(self, grid: Grid, energy: pd.DataFrame) -> pd.DataFrame:
        """A tranche for each unit, with the `capacity` that it shares with the unit's generation."""
        share = OFFER if self.offer is None else self.offer
        cost = COST if self.cost is None else self.cost
        stacks = energy[energy.kind == "generation"].groupby(UNIT, as_index=False, sort=False)
        # A generator with no limit stands for a market or a shortfall, and has no capacity to share.
        is_plant = (grid.units.role == DISPATCHABLE) & (grid.units.upper < UNLIMITED)
        units = grid.units[is_plant].merge(stacks.agg(price=("price", "max"), capacity=("quantity", "sum")))
        quantity = (share * units.capacity).clip(upper=units.upper - units.lower)
        offers = units.assign(kind="reserve", price=cost * units.price.clip(lower=0), quantity=quantity)
        least = grid.totals(offers, "quantity").min()
        if least < (self.requirement or 0):
            warn(
                f"Generators offer as little as {least:,.6g} MW of reserve, below the requirement of "
                f"{self.requirement:,g} MW. Unless scarcity is meant, raise --reserve-offer."
            )
        grid.notes.append(
            f"Reserve is assumed: {self.requirement:,g} MW is required, and each dispatchable generator "
            f"offers {100 * share:g}% of its capacity at {100 * cost:g}% of its dearest energy price."
        )
        return offers.loc[quantity > 0, [*UNIT, "kind", "price", "quantity", "capacity"]]
