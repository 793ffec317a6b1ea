"""A case file's matrices as a grid, by the conventions of MATPOWER's DC optimal power flow."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from linopy_dr.errors import InputError, warn
from linopy_dr.network import BASE_MVA
from linopy_dr.sources.grid.parts import DISPATCHABLE, INTERMITTENT, LINK, LOAD, Grid, stacked
from linopy_dr.sources.matpower.case_file import CaseFile

REFERENCE, ISOLATED = 3, 4
PIECEWISE, POLYNOMIAL = 1, 2
NO_RATING = 1e10
WEATHER = ("wind", "solar")
# The cells that count. The others may hold anything.
FINITE = {
    "bus": ["BUS_I", "BUS_TYPE", "PD", "GS"],
    "gen": ["GEN_STATUS"],
    "branch": ["BR_X", "TAP", "SHIFT", "BR_STATUS"],
    "dcline": ["BR_STATUS", "LOSS0", "LOSS1"],
}
LIMITS = {"gen": ["PMIN", "PMAX"], "branch": ["RATE_A", "ANGMIN", "ANGMAX"], "dcline": ["PMIN", "PMAX"]}
BUSES = {"gen": ["GEN_BUS"], "branch": ["F_BUS", "T_BUS"], "dcline": ["F_BUS", "T_BUS"]}


def as_grid(file: CaseFile) -> Grid:
    _check_cells(file)
    bus = file.matrices["bus"]
    live = bus[bus.BUS_TYPE != ISOLATED]
    demand = [
        pd.DataFrame({"node": _labels(live.BUS_I), "demand": live[column], "is_load": column == "PD"})
        for column in ("PD", "GS")
    ]
    arcs, units = _branches(file), _generators(file)
    _warn_of_references(file, arcs)
    costs, links = [_costs(file, "gencost", "gen", units.unit)], pd.DataFrame(columns=LINK)
    if len(file.matrices.get("dcline", ())):
        lines = _dc_lines(file)
        demand.append(pd.DataFrame({"node": lines["to"], "demand": lines.fixed_loss, "is_load": False}))
        links = lines.rename(columns={"arc": "unit"})[LINK]
        if len(file.matrices.get("dclinecost", ())):
            costs.append(_costs(file, "dclinecost", "dcline", lines.arc))
    return Grid(
        source=file.source,
        scenarios=pd.DataFrame({"scenario": ["base"]}),
        buses=pd.Index(_labels(bus.BUS_I)),
        demand=stacked(demand).query("demand != 0"),
        arcs=arcs,
        units=units,
        costs=stacked(costs),
        links=links,
        settings={"title": Path(file.source).stem, "period_hours": 1},
        notes=[f"From the MATPOWER case {Path(file.source).name}."],
    )


def _labels(numbers: pd.Series, prefix: str = "") -> pd.Series:
    return prefix + numbers.astype("int64").astype(str)


def _check_cells(file: CaseFile) -> None:
    numbers = file.matrices["bus"].BUS_I
    for name, matrix in file.matrices.items():
        for column in matrix:
            if column in FINITE.get(name, ()):
                file.refuse(name, ~np.isfinite(matrix[column]), f"{column} is {{{column}}}. Give a number.")
            elif column in LIMITS.get(name, ()):
                file.refuse(name, matrix[column].isna(), f"{column} is NaN. Give a number, or Inf.")
            elif column in BUSES.get(name, ()):
                fault = f"there is no bus {{{column}:.15g}}. Correct {column}, or add the bus."
                file.refuse(name, ~matrix[column].isin(numbers), fault)
    odd = (numbers % 1 != 0) | (numbers.abs() > 1e15)
    file.refuse("bus", odd, "the bus number is {BUS_I:g}. Give a whole number.")
    file.refuse("bus", numbers.duplicated(), "bus {BUS_I:.0f} is there already. Give each its own number.")
    kinds = file.matrices["bus"].BUS_TYPE
    file.refuse("bus", ~kinds.isin([1, 2, REFERENCE, ISOLATED]), "BUS_TYPE is {BUS_TYPE:g}. Give 1 to 4.")


def _in_service(file: CaseFile, name: str) -> pd.Series:
    """Whatever touches an isolated bus is out of service too."""
    matrix, bus = file.matrices[name], file.matrices["bus"]
    cut_off = matrix[BUSES[name]].isin(bus.BUS_I[bus.BUS_TYPE == ISOLATED].tolist()).any(axis=1)
    return (matrix["GEN_STATUS" if name == "gen" else "BR_STATUS"] > 0) & ~cut_off


def _ends(file: CaseFile, name: str) -> pd.DataFrame:
    matrix = file.matrices[name]
    ends = pd.DataFrame({"from": _labels(matrix.F_BUS), "to": _labels(matrix.T_BUS)})
    return ends.assign(arc=_labels(matrix.index.to_series(), f"{name} "), in_service=_in_service(file, name))


def _branches(file: CaseFile) -> pd.DataFrame:
    """flow = (angle difference - shift) / (x * tap), within the rating and the limits on that difference."""
    branch = file.matrices["branch"]
    file.refuse("branch", branch.RATE_A < 0, "RATE_A is {RATE_A:g}. Give a rating, or 0 for no limit.")
    reactance = branch.BR_X * branch.TAP.replace(0, 1) * BASE_MVA / file.base_mva
    rating = branch.RATE_A.where((branch.RATE_A != 0) & (branch.RATE_A < NO_RATING), np.inf)
    least, most = (branch.get(name, pd.Series(0.0, branch.index)) for name in ("ANGMIN", "ANGMAX"))
    limited = ((least != 0) | (most != 0)) & (reactance != 0)
    at_least, at_most = (
        np.radians(angle - branch.SHIFT) * BASE_MVA / reactance.where(limited)
        for angle in (least.where(least > -360, -np.inf), most.where(most < 360, np.inf))
    )
    return _ends(file, "branch").assign(
        lower=np.fmax(-rating, at_least.where(reactance > 0, at_most)),
        upper=np.fmin(rating, at_most.where(reactance > 0, at_least)),
        reactance=reactance,
        phase_shift=branch.SHIFT,
    )


def _generators(file: CaseFile) -> pd.DataFrame:
    gen = file.matrices["gen"]
    fuel = pd.Series(file.fuels or "", gen.index)
    role = np.select([gen.PMAX <= 0, fuel.isin(WEATHER)], [LOAD, INTERMITTENT], DISPATCHABLE)
    units = {"unit": _labels(gen.index.to_series(), "gen "), "node": _labels(gen.GEN_BUS), "role": role}
    return pd.DataFrame(units).assign(lower=gen.PMIN, upper=gen.PMAX)[_in_service(file, "gen")]


def _costs(file: CaseFile, name: str, owner: str, units: pd.Series) -> pd.DataFrame:
    """The marginal costs of some rows. A second set of rows is for reactive power."""
    matrix, count = file.matrices[name], len(file.matrices[owner])
    if len(matrix) not in (count, 2 * count):
        raise InputError(
            f"{file.source}: mpc.{name} has {len(matrix)} rows, and mpc.{owner} has {count}. "
            "Give one for each."
        )
    pieces = []
    for (row, unit), (model, _, _, size, *numbers) in zip(
        units.items(), matrix.loc[units.index].to_numpy(), strict=True
    ):
        place = f"{file.source}, row {row} of mpc.{name}"
        pieces += [(unit, *piece) for piece in _curve(model, size, np.array(numbers), place)]
    return pd.DataFrame(pieces, columns=["unit", "start", "end", "price", "slope"])


def _curve(model: float, size: float, numbers: np.ndarray, place: str) -> list[tuple[float, ...]]:
    if model not in (PIECEWISE, POLYNOMIAL):
        raise InputError(f"{place}: MODEL is {model:g}. Give 1 for points, or 2 for a polynomial.")
    fewest, each = (2, 2) if model == PIECEWISE else (0, 1)  # points, or coefficients
    if size not in range(fewest, numbers.size // each + 1):
        raise InputError(f"{place}: NCOST is {size:g}, which does not fit the row. Correct it.")
    numbers = numbers[: each * int(size)]
    if not np.isfinite(numbers).all():
        raise InputError(f"{place}: a cost is not a finite number. Give one.")
    if model == POLYNOMIAL:
        *higher, square, linear, _ = np.append(np.zeros(3), numbers)
        if any(higher):
            raise InputError(f"{place}: the cost is more than quadratic. Give it as points, with MODEL 1.")
        return [(-np.inf, np.inf, linear, 2 * square)]
    output, cost = numbers[::2], numbers[1::2]
    if (np.diff(output) <= 0).any():
        raise InputError(f"{place}: the points' outputs do not rise. Put them in order.")
    # The first and last segments go on beyond their points.
    ends, prices = [-np.inf, *output[1:-1], np.inf], np.diff(cost) / np.diff(output)
    return [(ends[n], ends[n + 1], price, 0.0) for n, price in enumerate(prices)]


def _dc_lines(file: CaseFile) -> pd.DataFrame:
    """Those in service. Limits are on what is sent; MATPOWER puts a negative one on what arrives."""
    line = file.matrices["dcline"]
    file.refuse("dcline", line.LOSS1 >= 1, "LOSS1 is {LOSS1:g}. Give the share that is lost, below 1.")
    lower, upper = (
        limit.where(limit >= 0, (limit + line.LOSS0) / (1 - line.LOSS1)) for limit in (line.PMIN, line.PMAX)
    )
    lines = _ends(file, "dcline").assign(
        lower=lower, upper=upper, efficiency=1 - line.LOSS1, fixed_loss=line.LOSS0
    )
    return lines[lines.in_service]


def _warn_of_references(file: CaseFile, arcs: pd.DataFrame) -> None:
    bus, arcs = file.matrices["bus"], arcs[arcs.in_service]
    labels = pd.Index(_labels(bus.BUS_I))
    ends = (labels.get_indexer(arcs["from"]), labels.get_indexer(arcs["to"]))
    _, piece = connected_components(sparse.coo_array((np.ones(len(arcs)), ends), (len(bus), len(bus))))
    references = pd.Series(piece, labels)[bus.BUS_TYPE.to_numpy() == REFERENCE]
    if references.duplicated().any():
        warn(
            f"{file.source}: bus {references.duplicated().idxmax()} is a second reference bus in one "
            "network. MATPOWER fixes the angle between them, and this case does not."
        )
