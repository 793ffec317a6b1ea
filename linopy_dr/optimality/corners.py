"""The corners of each scenario's outcomes: a vertex of its least cost, at the prices of a plane through it.

Every outcome is a mix of corners, in its quantities, prices and payment alike.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from linopy import LinearExpression, Variable
from scipy import sparse

from linopy_dr.market.program import Floats, Ints
from linopy_dr.optimality.exploration import Exploration, vertex_key
from linopy_dr.optimality.terms import expression_of
from linopy_dr.stacks.arrays import site_array

if TYPE_CHECKING:
    from linopy_dr.optimality.conditions import Pair

MOST_PER_SCENARIO = 6000  # Beyond these, the weights cost a solver more than they tell it.
MOST_IN_ALL = 40_000


@dataclass(frozen=True)
class Corners:
    """Arrays over `scenario` and `corner`. `sites` holds the sites' quantities and prices by variable name.

    With `piece`, a corner is listed once for each cell, edge or vertex that it belongs to, and an outcome
    needs the corners of only one of them. It numbers those pieces, for the corners that exist in turn.
    """

    exists: xr.DataArray
    sites: dict[str, xr.DataArray]
    payment: xr.DataArray
    piece: Ints | None
    _slack: list[np.ndarray]
    _dual: list[np.ndarray]

    def weight_by_side(
        self, weight: Variable, pair: "Pair", binds: Variable
    ) -> tuple[LinearExpression, LinearExpression, LinearExpression]:
        """For each of a pair's binaries, in a flat list: itself, and the weight with a slack and with a dual."""
        m, labels = weight.model, weight.labels.transpose("scenario", "corner").values
        binaries, places = (a.transpose("scenario", ...) for a in (binds.labels, pair.place))
        used = binaries.values >= 0
        count = int(used.sum())
        entry = xr.DataArray(np.arange(count), {"entry": np.arange(count)})
        own = binaries.values[used]
        sides = [sparse.csr_array((np.ones(count), (entry.values, own)))]
        for packed in (self._slack, self._dual):
            blocks = []
            for s, bits in enumerate(packed):
                place = places.values[s][used[s]]
                row, corner = np.nonzero((bits[:, place // 8] >> (7 - place % 8) & 1).T)
                entries = np.ones(row.size), (row, labels[s, corner])
                blocks.append(sparse.csr_array(entries, shape=(place.size, labels.max() + 1)))
            sides.append(sparse.vstack(blocks, format="csr"))
        binary, slack, dual = (expression_of(m, side, entry) for side in sides)
        return binary, slack, dual


def find_corners(explorations: list[Exploration], case: xr.Dataset, by_piece: bool) -> Corners | None:
    """None unless every scenario is fully explored, and the corners are few enough to help."""
    if not all(found.complete for found in explorations):
        return None
    through = [_planes_through_vertices(found) for found in explorations]
    meetings = [np.nonzero(each) for each in through]
    if not _few([vertex.size for vertex, _ in meetings]):
        return None
    piece = None
    if by_piece:
        split = [_pieces(each) for each in through]
        sizes = [[vertices.size * planes.size for vertices, planes in pieces] for pieces in split]
        if _few([sum(each) for each in sizes]):
            piece = np.repeat(np.arange(sum(map(len, sizes))), np.concatenate(sizes))
            meetings = [
                (
                    np.concatenate([np.repeat(vertices, planes.size) for vertices, planes in pieces]),
                    np.concatenate([np.tile(planes, vertices.size) for vertices, planes in pieces]),
                )
                for pieces in split
            ]
    counts = np.array([vertex.size for vertex, _ in meetings])
    coords = {"scenario": case.scenario.variable, "corner": np.arange(counts.max())}
    exists = xr.DataArray(coords["corner"] < counts[:, None], coords, list(coords))

    def spread(parts: list[Floats]) -> Floats:
        values = np.zeros((*exists.shape, parts[0].shape[1]))
        values[exists.values] = np.concatenate(parts)
        return values.reshape(*exists.shape, case.sizes["site"], -1)

    found = list(zip(explorations, meetings, strict=True))
    quantity = spread([each.vertices[vertex] for each, (vertex, _) in found])
    slope = spread([np.array(each.slopes)[plane] for each, (_, plane) in found])
    dims = ("scenario", "corner", "site", "product")
    (load, ilr), (energy, reserve) = site_array(quantity, case, dims), site_array(slope, case, dims)
    sites = {"site_load": load, "site_ilr": ilr, "site_energy_price": energy, "site_reserve_price": -reserve}
    return Corners(
        exists,
        {name: values.assign_coords(corner=exists.corner) for name, values in sites.items()},
        exists.copy(data=(quantity * slope).sum(axis=(2, 3))),
        piece,
        [np.array([each.has_slack[vertex_key(v)] for v in each.vertices])[at] for each, (at, _) in found],
        [np.array(each.has_dual)[plane] for each, (_, plane) in found],
    )


def _few(counts: list[int]) -> bool:
    return max(counts) <= MOST_PER_SCENARIO and sum(counts) <= MOST_IN_ALL


def _planes_through_vertices(found: Exploration) -> np.ndarray:
    """Over (vertex, plane). One too many only weakens a model, so the test is lenient."""
    heights = found.vertices @ np.array(found.slopes).T + found.intercepts
    top = heights.max(axis=1, keepdims=True)
    return heights >= top - 1e-5 - 1e-11 * np.abs(top)


def _pieces(through: np.ndarray) -> list[tuple[Ints, Ints]]:
    """The vertices and planes of each cell, edge and vertex: every set of planes that some vertices share."""
    at_vertices = {frozenset(np.flatnonzero(row).tolist()) for row in through}
    shared, fresh = set(at_vertices), at_vertices
    while fresh:
        fresh = {one & other for one in fresh for other in at_vertices if not one.isdisjoint(other)} - shared
        shared |= fresh
    return [
        (np.flatnonzero(through[:, planes].all(axis=1)), np.array(planes))
        for planes in sorted(map(sorted, shared))
    ]
