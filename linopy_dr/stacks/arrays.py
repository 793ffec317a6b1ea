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
    """The tranches of every stack, in arrays over (site, product, tranche) that are padded with zero widths.

    Product 0 is the bid. The others are ILR, one for each reserve class.

    Attributes:
        price: $/MWh. It falls along a bid, and rises along an ILR stack.
        width: Each tranche's own MW.
        all_or_nothing: Marks the *blocks*: bid tranches that clear in full or not at all. By default, none.
    """

    price: Floats
    width: Floats
    all_or_nothing: np.ndarray = field(default_factory=lambda: np.zeros((), bool))

    def __post_init__(self) -> None:
        if not self.all_or_nothing.ndim:
            object.__setattr__(self, "all_or_nothing", np.zeros(self.width.shape, bool))

    @classmethod
    def empty(cls, sites: int, products: int, tranches: int = 1) -> "Stacks":
        """Stacks that submit nothing, with room for this many tranches."""
        return cls(np.zeros((sites, products, tranches)), np.zeros((sites, products, tranches)))

    def stack(self, site: int, product: int) -> tuple[Floats, Floats]:
        """The prices and widths of one stack, without padding."""
        used = self.width[site, product] > 0
        return self.price[site, product, used], self.width[site, product, used]

    def blocks(self, site: int, product: int = BID) -> tuple[Floats, Floats]:
        """The prices and widths of one stack's all-or-nothing tranches."""
        used = (self.width[site, product] > 0) & self.all_or_nothing[site, product]
        return self.price[site, product, used], self.width[site, product, used]

    def divisible(self, site: int, product: int) -> tuple[Floats, Floats]:
        """The prices and widths of one stack's tranches that may clear in part."""
        used = (self.width[site, product] > 0) & ~self.all_or_nothing[site, product]
        return self.price[site, product, used], self.width[site, product, used]

    def with_stack(
        self, site: int, product: int, price: Floats, width: Floats, all_or_nothing: np.ndarray | None = None
    ) -> "Stacks":
        """A copy in which one stack has these tranches, less any of no width."""
        used = width > 0
        counts = (self.width > 0).sum(axis=2)
        count = counts[site, product] = used.sum()
        copy = self._resized(max(int(counts.max()), 1))
        for array, values in ((copy.price, price), (copy.width, width)):
            array[site, product] = 0
            array[site, product, :count] = np.round(values[used], DECIMALS)
        copy.all_or_nothing[site, product] = False
        if all_or_nothing is not None:
            copy.all_or_nothing[site, product, :count] = all_or_nothing[used]
        return copy

    def with_blocks(self, site: int, price: Floats, width: Floats) -> "Stacks":
        """A copy in which one bid has these blocks beside its divisible tranches."""
        return self._with_bid(site, (price, width), self.divisible(site, BID))

    def with_divisible(self, site: int, product: int, price: Floats, width: Floats) -> "Stacks":
        """A copy in which one stack has these divisible tranches beside any blocks."""
        if self.all_or_nothing[site, product].any():
            return self._with_bid(site, self.blocks(site), (price, width))
        return self.with_stack(site, product, price, width)

    def without(self, site: int, product: int) -> "Stacks":
        """A copy in which one stack is empty."""
        return self.with_stack(site, product, np.zeros(0), np.zeros(0))

    def padded(self, tranches: int) -> "Stacks":
        """A copy with room for at least this many tranches."""
        return self._resized(max(tranches, self.width.shape[2]))

    def key(self) -> bytes:
        """Equal for equal stacks, however they are padded."""
        used = self.width > 0
        parts = (used.sum(axis=2), self.price[used], self.width[used], self.all_or_nothing[used])
        return b"".join(part.tobytes() for part in parts)

    def _resized(self, tranches: int) -> "Stacks":
        sites, products, room = self.width.shape
        copy, kept = Stacks.empty(sites, products, tranches), min(tranches, room)
        copy.price[..., :kept] = self.price[..., :kept]
        copy.width[..., :kept] = self.width[..., :kept]
        copy.all_or_nothing[..., :kept] = self.all_or_nothing[..., :kept]
        return copy

    def _with_bid(
        self, site: int, blocks: tuple[Floats, Floats], divisible: tuple[Floats, Floats]
    ) -> "Stacks":
        """The tranches in order of price. At the same price, the divisible ones come first."""
        price, width = np.append(blocks[0], divisible[0]), np.append(blocks[1], divisible[1])
        is_block = np.arange(price.size) < blocks[0].size
        order = np.lexsort((is_block, -price.round(DECIMALS)))
        return self.with_stack(site, BID, price[order], width[order], is_block[order])


def reserve_classes(case: xr.Dataset) -> list[str]:
    """The case's reserve classes; a market with a single one leaves it unnamed."""
    return [str(name) for name in case.reserve_class.values] if "reserve_class" in case.coords else [""]


def has_blocks(case: xr.Dataset) -> bool:
    """Whether any site has load that is all or nothing."""
    return "utility_all_or_nothing" in case and bool(case["utility_all_or_nothing"].values.any())


def from_frame(frame: pd.DataFrame, case: xr.Dataset) -> Stacks:
    """Stacks for the case's sites and classes, from the validated table that `read_stacks` gives."""
    sites, classes = list(case.site.values), reserve_classes(case)
    stacks = Stacks.empty(len(sites), 1 + len(classes))
    frame = frame.assign(reserve_class=frame.get("reserve_class", "")).sort_values("tranche")
    for (node, kind, name), rows in frame.groupby(["node", "kind", "reserve_class"]):
        product = BID if kind == "bid" else 1 + classes.index(str(name))
        price, width = (rows[column].to_numpy(float) for column in ("price", "quantity"))
        is_block = rows["all_or_nothing"].to_numpy(bool) if "all_or_nothing" in rows else None
        stacks = stacks.with_stack(sites.index(node), product, price, width, is_block)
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
    """The stacks as a result holds them, labelled by the case's sites and classes, and padded with NaN."""
    tranches = max(1, int((stacks.width > 0).sum(axis=2).max(initial=0)))
    arrays = {}
    for name, values in (("price", stacks.price), ("quantity", stacks.width)):
        shown = np.where(stacks.width > 0, values, np.nan)[..., :tranches]
        arrays[f"bid_{name}"], arrays[f"ilr_{name}"] = site_array(shown, case, ("site", "product", "tranche"))
    if has_blocks(case) or stacks.all_or_nothing.any():
        shown = np.where(stacks.width > 0, stacks.all_or_nothing, np.nan)[..., :tranches]
        arrays["bid_all_or_nothing"] = site_array(shown, case, ("site", "product", "tranche"))[0]
    return xr.Dataset(arrays, coords={"tranche": np.arange(1, tranches + 1)})
