"""Stacks as arrays, and their conversion to and from labelled forms."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from linopy_dr.runtime.arrays import Floats

BID = 0
DECIMALS = 9  # Enough for any tick, and few enough to shed floating-point dust.


@dataclass(frozen=True)
class Stacks:
    """Prices and widths over (site, product, tranche), padded with zero widths.

    Product 0 is the bid; the others are ILR, one for each reserve class.
    """

    price: Floats
    width: Floats

    @classmethod
    def empty(cls, sites: int, products: int, tranches: int = 1) -> "Stacks":
        return cls(np.zeros((sites, products, tranches)), np.zeros((sites, products, tranches)))

    def stack(self, site: int, product: int) -> tuple[Floats, Floats]:
        """The prices and widths of one stack, without padding."""
        used = self.width[site, product] > 0
        return self.price[site, product, used], self.width[site, product, used]

    def with_stack(self, site: int, product: int, price: Floats, width: Floats) -> "Stacks":
        price, width = price[width > 0], width[width > 0]
        others = (self.width > 0).sum(axis=2)
        others[site, product] = 1
        room = max(price.size, int(others.max()))
        grown = Stacks(self.price[..., :room], self.width[..., :room]).padded(room)
        for target, values in ((grown.price, price), (grown.width, width)):
            target[site, product] = 0
            target[site, product, : values.size] = np.round(values, DECIMALS)
        return grown

    def without(self, site: int, product: int) -> "Stacks":
        return self.with_stack(site, product, np.zeros(0), np.zeros(0))

    def padded(self, tranches: int) -> "Stacks":
        """A copy with room for at least this many tranches."""
        room = Stacks.empty(len(self.price), self.price.shape[1], max(tranches, self.price.shape[2]))
        room.price[..., : self.price.shape[2]] = self.price
        room.width[..., : self.price.shape[2]] = self.width
        return room

    def key(self) -> bytes:
        """Equal for equal stacks, however they are padded."""
        used = self.width > 0
        return used.sum(axis=2).tobytes() + self.price[used].tobytes() + self.width[used].tobytes()


def reserve_classes(case: xr.Dataset) -> list[str]:
    """The case's reserve classes; a market with a single one leaves it unnamed."""
    return [str(name) for name in case.reserve_class.values] if "reserve_class" in case.coords else [""]


def from_frame(frame: pd.DataFrame, case: xr.Dataset) -> Stacks:
    """From the validated table that `read_stacks` gives."""
    sites, classes = list(case.site.values), reserve_classes(case)
    stacks = Stacks.empty(len(sites), 1 + len(classes))
    frame = frame.assign(reserve_class=frame.get("reserve_class", "")).sort_values("tranche")
    for (node, kind, name), rows in frame.groupby(["node", "kind", "reserve_class"]):
        product = BID if kind == "bid" else 1 + classes.index(str(name))
        price, width = (rows[column].to_numpy(float) for column in ("price", "quantity"))
        stacks = stacks.with_stack(sites.index(node), product, price, width)
    return stacks


def site_array(values: Floats, case: xr.Dataset, dims: tuple[str, ...]) -> tuple[xr.DataArray, ...]:
    """Split an array with a `product` axis into its labelled energy part and its reserve part."""
    labelled = xr.DataArray(
        values, {dim: case[dim].variable for dim in dims if dim in ("scenario", "site")}, dims
    )
    reserve = labelled.isel(product=slice(1, None)).rename(product="reserve_class")
    if "reserve_class" in case.coords:
        return labelled.isel(product=BID), reserve.assign_coords(reserve_class=case.reserve_class.variable)
    return labelled.isel(product=BID), reserve.squeeze("reserve_class")


def to_dataset(stacks: Stacks, case: xr.Dataset) -> xr.Dataset:
    tranches = max(1, int((stacks.width > 0).sum(axis=2).max(initial=0)))
    arrays = {}
    for name, values in (("price", stacks.price), ("quantity", stacks.width)):
        shown = np.where(stacks.width > 0, values, np.nan)[..., :tranches]
        arrays[f"bid_{name}"], arrays[f"ilr_{name}"] = site_array(shown, case, ("site", "product", "tranche"))
    return xr.Dataset(arrays, coords={"tranche": np.arange(1, tranches + 1)})
