"""The corners of each scenario's outcomes: a vertex of its least cost, at the prices of a plane through it.

Every outcome is a mix of corners, in its quantities, prices and payment alike.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from linopy import LinearExpression, Variable
from scipy import sparse

from linopy_dr.optimality.exploration import Exploration, vertex_key
from linopy_dr.optimality.pairs import Pair
from linopy_dr.optimality.terms import expression_of
from linopy_dr.optimality.tuning import MAX_CORNERS, MAX_CORNERS_PER_SCENARIO
from linopy_dr.runtime.arrays import Ints
from linopy_dr.stacks.arrays import site_array


@dataclass(frozen=True)
class Corners:
    """Arrays over `scenario` and `corner`. `sites` holds the sites' quantities and prices by variable name.

    With `piece`, a corner is listed once for each critical region, edge or vertex that it belongs to, and an
    outcome needs the corners of only one. It numbers those pieces, for the corners that exist in turn.
    """

    exists: xr.DataArray
    vertex: xr.DataArray
    plane: xr.DataArray
    sites: dict[str, xr.DataArray]
    payment: xr.DataArray
    piece: Ints | None
    _slack: list[np.ndarray]
    _dual: list[np.ndarray]

    def weight_by_side(
        self, pair: Pair, binds: Variable, at_vertex: Variable, at_plane: Variable
    ) -> tuple[LinearExpression, LinearExpression, LinearExpression]:
        """A pair's binaries in a flat list, and the weight where each has its slack, and its dual."""
        binaries, places = (a.transpose("scenario", ...).values for a in (binds.labels, pair.place))
        used = binaries >= 0
        count = int(used.sum())
        entry = xr.DataArray(np.arange(count), {"entry": np.arange(count)})
        sides = [sparse.csr_array((np.ones(count), (entry.values, binaries[used])))]
        for packed, weight in ((self._slack, at_vertex), (self._dual, at_plane)):
            labels, blocks = weight.labels.transpose("scenario", ...).values, []
            for s, bits in enumerate(packed):
                place = places[s][used[s]]
                byte, bit = np.divmod(place, 8)
                is_positive = (bits[:, byte] >> (7 - bit)) & 1
                row, column = np.nonzero(is_positive.T)
                entries = np.ones(row.size), (row, labels[s, column])
                blocks.append(sparse.csr_array(entries, shape=(place.size, labels.max() + 1)))
            sides.append(sparse.vstack(blocks, format="csr"))
        binary, slack, dual = (expression_of(binds.model, side, entry) for side in sides)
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
    vertex, plane = np.full((2, *exists.shape), -1)
    vertex[exists.values], plane[exists.values] = map(np.concatenate, zip(*meetings, strict=True))
    quantity = np.array([found.vertices[at] for found, at in zip(explorations, vertex, strict=True)])
    slope = np.array([np.array(found.slopes)[at] for found, at in zip(explorations, plane, strict=True)])
    dims = ("scenario", "corner", "site", "product")
    (load, ilr), (energy, reserve) = (
        site_array(values.reshape(*exists.shape, case.sizes["site"], -1), case, dims)
        for values in (quantity, slope)
    )
    sites = {"site_load": load, "site_ilr": ilr, "site_energy_price": energy, "site_reserve_price": -reserve}
    return Corners(
        exists=exists,
        vertex=exists.copy(data=vertex),
        plane=exists.copy(data=plane),
        sites={name: values.assign_coords(corner=exists.corner) for name, values in sites.items()},
        payment=exists.copy(data=(quantity * slope).sum(axis=2)),
        piece=piece,
        _slack=[np.array([found.has_slack[vertex_key(v)] for v in found.vertices]) for found in explorations],
        _dual=[np.array(found.has_dual) for found in explorations],
    )


def _few(counts: list[int]) -> bool:
    return max(counts) <= MAX_CORNERS_PER_SCENARIO and sum(counts) <= MAX_CORNERS


def _planes_through_vertices(found: Exploration) -> np.ndarray:
    """Over (vertex, plane). One too many only weakens a model, so the test is lenient."""
    heights = found.vertices @ np.array(found.slopes).T + found.intercepts
    top = heights.max(axis=1, keepdims=True)
    return heights >= top - 1e-5 - 1e-11 * np.abs(top)


def _pieces(through: np.ndarray) -> list[tuple[Ints, Ints]]:
    """The vertices and planes of each piece: every set of planes that some vertices share."""
    at_vertices = {frozenset(np.flatnonzero(row).tolist()) for row in through}
    shared, fresh = set(at_vertices), at_vertices
    while fresh:
        fresh = {one & other for one in fresh for other in at_vertices if not one.isdisjoint(other)} - shared
        shared |= fresh
    return [
        (np.flatnonzero(through[:, planes].all(axis=1)), np.array(planes))
        for planes in sorted(map(sorted, shared))
    ]
