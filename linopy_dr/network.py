"""Public, for model files: the loops of each scenario's network."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from linopy_dr.algebra import positions
from linopy_dr.errors import InputError

BASE_MVA = 100  # of the reactances, which matters only beside a phase shift
Loops = tuple[NDArray[np.int64], NDArray[np.float64]]


def find_loops(case: xr.Dataset, phase_shift: xr.DataArray | float | None = None) -> xr.Dataset:
    """A cycle basis of the arcs that are in service and have a reactance.

    Over (scenario, loop, leg), `arc` is the position of an arc and `weight` its reactance, signed by
    direction and scaled so that a loop's largest is one. Padding has weight zero. Over (scenario, loop),
    `offset` is what the arcs' `phase_shift`, in degrees, adds to the sum of weight * flow.
    """
    if phase_shift is None:
        _refuse_phase_shifts(case)
    degrees = xr.zeros_like(case.arc_reactance) + (0 if phase_shift is None else phase_shift)
    sizes = {dim: case.sizes[dim] for dim in ("scenario", "arc")}
    start, end, looped, reactance, angle = (
        array.variable.set_dims(sizes).values
        for array in (
            positions(case.arc_from, case.node),
            positions(case.arc_to, case.node),
            case.arc_in_service & case.arc_reactance.notnull(),
            case.arc_reactance,
            degrees * (BASE_MVA * np.pi / 180),
        )
    )
    start, end = np.where(looped, start, -1), np.where(looped, end, -1)

    by_topology: dict[bytes, Loops] = {}
    bases = []
    for tails, heads in zip(start, end, strict=True):
        key = tails.tobytes() + heads.tobytes()
        if key not in by_topology:
            by_topology[key] = _cycle_basis(tails, heads, case.sizes["node"])
        bases.append(by_topology[key])

    loops, legs = np.max([arcs.shape for arcs, _ in bases], axis=0)
    arc = np.zeros((len(bases), loops, legs), dtype=np.int64)
    weight, shift = np.zeros(arc.shape), np.zeros(arc.shape[:2])
    for scenario, (arcs, signs) in enumerate(bases):
        part = (scenario, slice(arcs.shape[0]), slice(arcs.shape[1]))
        arc[part] = arcs
        weight[part] = signs * np.nan_to_num(reactance[scenario])[arcs]
        shift[part[:2]] = (signs * angle[scenario][arcs]).sum(axis=-1)
    largest = np.abs(weight).max(axis=-1)
    if (stuck := (largest == 0) & (np.abs(shift) > 1e-9)).any():
        raise InputError(
            f"The arc {case.arc.values[arc[stuck][0, 0]]!r} is in a loop with a phase shift and no "
            "reactance, which no flow can close. Give one of its arcs a reactance above zero."
        )
    scale = np.where(largest > 0, largest, 1)
    dims = ("scenario", "loop", "leg")
    return xr.Dataset(
        {
            "arc": (dims, arc),
            "weight": (dims, weight / scale[..., None]),
            "offset": (dims[:2], shift / scale),
        },
        coords={"scenario": case.scenario.variable, "loop": np.arange(1, loops + 1)},
    )


def _refuse_phase_shifts(case: xr.Dataset) -> None:
    """The market.py of release 0.1.0 asks for the loops alone, and would close them without the shifts."""
    if "arc_phase_shift" in case and case.arc_phase_shift.values.any():
        raise InputError(
            "The case's arcs have a phase_shift, which the model files do not pass to `find_loops`. Copy "
            "`close_loops` into your market.py from a new `drmodel init`."
        )


def _cycle_basis(tails: NDArray[np.int64], heads: NDArray[np.int64], nodes: int) -> Loops:
    """One loop for each arc outside a breadth-first forest, which keeps the loops short."""
    arcs = np.flatnonzero(tails >= 0)
    parent, parent_arc, depth = _forest(arcs, tails, heads, nodes)
    chords = np.setdiff1d(arcs, parent_arc)
    ahead, behind = heads[chords], tails[chords]
    legs, signs = [chords], [np.ones(chords.size)]
    # Climb from both ends of each chord until they meet; the loop runs up from its head.
    while (apart := ahead != behind).any():
        from_ahead = depth[ahead] >= depth[behind]
        node = np.where(from_ahead, ahead, behind)
        leg = np.where(apart, parent_arc[node], 0)
        legs.append(leg)
        signs.append(np.where((tails[leg] == node) == from_ahead, 1.0, -1.0) * apart)
        ahead = np.where(apart & from_ahead, parent[node], ahead)
        behind = np.where(apart & ~from_ahead, parent[node], behind)
    return np.column_stack(legs), np.column_stack(signs)


def _forest(
    arcs: NDArray[np.int64], tails: NDArray[np.int64], heads: NDArray[np.int64], nodes: int
) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.int64]]:
    """Each node's parent, the arc to it, and its depth."""
    neighbours: list[list[tuple[int, int]]] = [[] for _ in range(nodes)]
    for arc, tail, head in zip(arcs.tolist(), tails[arcs].tolist(), heads[arcs].tolist(), strict=True):
        neighbours[tail].append((head, arc))
        neighbours[head].append((tail, arc))
    parent, parent_arc, depth = [-1] * nodes, [-1] * nodes, [-1] * nodes
    for root in range(nodes):
        if depth[root] >= 0:
            continue
        depth[root] = 0
        queue = [root]
        for node in queue:
            for other, arc in neighbours[node]:
                if depth[other] < 0:
                    parent[other], parent_arc[other], depth[other] = node, arc, depth[node] + 1
                    queue.append(other)
    return np.array(parent), np.array(parent_arc), np.array(depth)
