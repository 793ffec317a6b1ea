"""A complementary pair."""

from dataclasses import dataclass
from functools import cached_property

import xarray as xr
from linopy import LinearExpression, Variable


@dataclass(frozen=True)
class Pair:
    """A slack and its dual, both non-negative, of which one must be zero wherever the pair `exists`."""

    name: str
    slack: LinearExpression
    dual: Variable
    exists: xr.DataArray
    most_slack: xr.DataArray
    most_dual: xr.DataArray
    place: xr.DataArray

    @cached_property
    def switches(self) -> xr.DataArray:
        """Where the consumer can make either side positive. Elsewhere the limits already hold one at zero."""
        return self.exists & (self.most_slack > 0) & (self.most_dual > 0)
