"""The consumer that an import adds to a market, whatever the source."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any, Self

import pandas as pd

from linopy_dr.errors import InputError

SITE = ("value", "max_load", "max_ilr", "firm_load", "hedge_quantity", "hedge_price")
SETTINGS = ("max_ilr_price", "max_bid_tranches", "max_ilr_tranches", "ilr_linked")
SIGNED = ("value", "hedge_quantity", "hedge_price")


def flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def check_number(name: str, number: object, signed: bool = False) -> None:
    """Refuse an option that is given, and is no finite number or is negative."""
    if number is not None and not (
        isinstance(number, Real) and math.isfinite(number) and (signed or not number < 0)
    ):
        shown = f"{number:g}" if isinstance(number, float) else repr(number)
        raise InputError(f"{flag(name)} is {shown}. Give a finite number{'' if signed else ', 0 or more'}.")


@dataclass(frozen=True)
class Consumer:
    """The options of an import that describe the site, and the rules for its stacks."""

    consumer: str | int | None
    value: float | None
    max_load: float | None
    max_ilr: float | None
    firm_load: float | None
    hedge_quantity: float | None
    hedge_price: float | None
    max_ilr_price: float | None
    max_bid_tranches: int | None
    max_ilr_tranches: int | None
    ilr_linked: bool

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> Self:
        return cls(**{field.name: arguments[field.name] for field in fields(cls)})

    def __post_init__(self) -> None:
        if self.ilr_linked not in (0, 1):
            raise InputError(f"--ilr-linked is {self.ilr_linked}. Give 1 or 0.")
        for name in SITE:
            if getattr(self, name) is not None and self.consumer is None:
                raise InputError(f"{flag(name)} describes a consumer. Name its node with --consumer.")
        for name in (*SITE, *SETTINGS):
            check_number(name, getattr(self, name), signed=name in SIGNED)
        if self.consumer is not None and self.value is None:
            raise InputError(
                f"The consumer at {self.consumer} needs the value of its energy in $/MWh. Add --value."
            )
        if (self.hedge_quantity is None) != (self.hedge_price is None):
            missing = "--hedge-price" if self.hedge_price is None else "--hedge-quantity"
            raise InputError(f"A hedge needs a quantity in MW and a price in $/MWh. Add {missing}.")

    @property
    def settings(self) -> dict[str, float]:
        return {name: float(number) for name in SETTINGS if (number := getattr(self, name)) is not None}

    def table(self, node: str, largest_load: float) -> pd.DataFrame:
        """The consumer table, given the most load that the source had at the node."""
        if self.max_load is None and not largest_load > 0:
            raise InputError(f"Node {node} has no load to take as the consumer's largest. Add --max-load.")
        row = {name: getattr(self, name) or 0.0 for name in SITE}
        if self.max_load is None:
            row["max_load"] = float(largest_load)
        if row["firm_load"] > row["max_load"]:
            raise InputError(
                f"--firm-load {row['firm_load']:g} is above the largest load, {row['max_load']:g}. Lower it."
            )
        return pd.DataFrame([{"scenario": None, "node": node, **row}])
