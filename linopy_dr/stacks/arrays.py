"""Stacks as arrays, and their conversion to and from labelled forms."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr

from linopy_dr.runtime.arrays import Floats

BID = 0
DECIMALS = 9  # Enough for any tick, and few enough to shed floating-point dust.


@dataclass(frozen=True)
class Stacks:
    """Prices and widths over (site, product, tranche), padded with zero widths.

    Product 0 is the bid; the others are ILR, one for each reserve class. `whole` marks the bid tranches
    that the market takes all or nothing: the *blocks*.
    """

    price: Floats
    width: Floats
    whole: np.ndarray = field(default_factory=lambda: np.zeros((), bool))

    def __post_init__(self) -> None:
        if not self.whole.ndim:
            object.__setattr__(self, "whole", np.zeros(self.width.shape, bool))

    @classmethod
    def empty(cls, sites: int, products: int, tranches: int = 1) -> "Stacks":
        return cls(np.zeros((sites, products, tranches)), np.zeros((sites, products, tranches)))

    def stack(self, site: int, product: int) -> tuple[Floats, Floats]:
        """The prices and widths of one stack, without padding."""
        used = self.width[site, product] > 0
        return self.price[site, product, used], self.width[site, product, used]

    def part(self, site: int, product: int, whole: bool) -> tuple[Floats, Floats]:
        """The prices and widths of one stack's blocks, or else of its divisible tranches."""
        used = (self.width[site, product] > 0) & (self.whole[site, product] == whole)
        return self.price[site, product, used], self.width[site, product, used]

    def with_part(self, site: int, product: int, price: Floats, width: Floats, whole: bool) -> "Stacks":
        """With other blocks, or else other divisible tranches, in order of price among the rest."""
        if not whole and not self.whole[site, product].any():
            return self.with_stack(site, product, price, width)
        kept_price, kept_width = self.part(site, product, not whole)
        marks = np.repeat([whole, not whole], [price.size, kept_price.size])
        price, width = np.append(price, kept_price), np.append(width, kept_width)
        order = np.lexsort((marks, -price.round(DECIMALS)))
        return self.with_stack(site, product, price[order], width[order], marks[order])

    def with_stack(
        self, site: int, product: int, price: Floats, width: Floats, whole: np.ndarray | None = None
    ) -> "Stacks":
        marks = False if whole is None else whole[width > 0]
        price, width = price[width > 0], width[width > 0]
        others = (self.width > 0).sum(axis=2)
        others[site, product] = 1
        room = max(price.size, int(others.max()))
        grown = Stacks(self.price[..., :room], self.width[..., :room], self.whole[..., :room]).padded(room)
        for target, values in ((grown.price, price), (grown.width, width)):
            target[site, product] = 0
            target[site, product, : values.size] = np.round(values, DECIMALS)
        grown.whole[site, product] = False
        grown.whole[site, product, : price.size] = marks
        return grown

    def without(self, site: int, product: int) -> "Stacks":
        return self.with_stack(site, product, np.zeros(0), np.zeros(0))

    def padded(self, tranches: int) -> "Stacks":
        """A copy with room for at least this many tranches."""
        room = Stacks.empty(len(self.price), self.price.shape[1], max(tranches, self.price.shape[2]))
        room.price[..., : self.price.shape[2]] = self.price
        room.width[..., : self.price.shape[2]] = self.width
        room.whole[..., : self.price.shape[2]] = self.whole
        return room

    def key(self) -> bytes:
        """Equal for equal stacks, however they are padded."""
        used = self.width > 0
        parts = (used.sum(axis=2), self.price[used], self.width[used], self.whole[used])
        return b"".join(part.tobytes() for part in parts)


def reserve_classes(case: xr.Dataset) -> list[str]:
    """The case's reserve classes; a market with a single one leaves it unnamed."""
    return [str(name) for name in case.reserve_class.values] if "reserve_class" in case.coords else [""]


def has_blocks(case: xr.Dataset) -> bool:
    """Whether any site has load that is all or nothing."""
    return "utility_all_or_nothing" in case and bool(case["utility_all_or_nothing"].values.any())


def from_frame(frame: pd.DataFrame, case: xr.Dataset) -> Stacks:
    """From the validated table that `read_stacks` gives."""
    sites, classes = list(case.site.values), reserve_classes(case)
    stacks = Stacks.empty(len(sites), 1 + len(classes))
    frame = frame.assign(reserve_class=frame.get("reserve_class", "")).sort_values("tranche")
    for (node, kind, name), rows in frame.groupby(["node", "kind", "reserve_class"]):
        product = BID if kind == "bid" else 1 + classes.index(str(name))
        price, width = (rows[column].to_numpy(float) for column in ("price", "quantity"))
        whole = rows["all_or_nothing"].to_numpy(bool) if "all_or_nothing" in rows else None
        stacks = stacks.with_stack(sites.index(node), product, price, width, whole)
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
    if has_blocks(case) or stacks.whole.any():
        shown = np.where(stacks.width > 0, stacks.whole, np.nan)[..., :tranches]
        arrays["bid_all_or_nothing"] = site_array(shown, case, ("site", "product", "tranche"))[0]
    return xr.Dataset(arrays, coords={"tranche": np.arange(1, tranches + 1)})
