"""The whole MIP: the market, its optimality conditions, a formulation and monotonicity."""

from pathlib import Path

import xarray as xr
from linopy import Model

from linopy_dr.errors import InputError, warn
from linopy_dr.formulation.options import Options
from linopy_dr.market.decisions import DECISIONS, by_product
from linopy_dr.market.model import Market, market_model
from linopy_dr.market.model_files import ModelFiles
from linopy_dr.mip.formulations import TRAITS, check_formulation
from linopy_dr.mip.quadrant_cuts import add_quadrant_cuts
from linopy_dr.mip.tuning import CUTTING_SHARE, EXPLORING_SHARE
from linopy_dr.optimality.conditions import Conditions, add_conditions, require_continuous
from linopy_dr.optimality.limits import find_limits
from linopy_dr.plant.plant import Plant
from linopy_dr.plant.risk import Risk
from linopy_dr.runtime import progress
from linopy_dr.runtime.arrays import Floats
from linopy_dr.runtime.clock import Clock
from linopy_dr.runtime.workers import Workers
from linopy_dr.stacks.rules import read_rules


def build_model(
    case: xr.Dataset,
    formulation: str = "big-m",
    *,
    monotone: bool = True,
    as_published: bool = False,
    triangle: bool = False,
    precision: float | None = None,
    models: str | Path | None = None,
) -> Model:
    """A formulation as a linopy model, unsolved, to print or to extend.

    For example, `build_model(case).constraints["stationarity_generation"].sel(unit="B")` is equation III.2.

    Args:
        case: One period, as `load_case` gives it.
        formulation: One of `FORMULATIONS`.
        monotone: Whether one pair of stacks serves all scenarios.
        as_published: Leave theta out of monotonicity, as the paper does.
        triangle: Add the triangle inequalities to it.
        precision: The step of strong-duality's grid, in MW.
        models: A folder of edited model files.
    """
    options = Options(
        formulation, monotone=monotone, as_published=as_published, triangle=triangle, precision=precision
    )
    check_formulation(options)
    market = Market(case, ModelFiles(models))
    Plant(market)  # Refuses what consumer.py may not say.
    for name, unit in (market.units.variables | market.units.constraints).items():
        warn(f"In this model, {name!r} is counted in units of {unit:g} of those in the model files.")
    with Workers() as workers:
        return assemble(market, options, workers, Clock(options.time_limit))[0]


def assemble(
    market: Market, options: Options, workers: Workers, clock: Clock, charge: Floats | None = None
) -> tuple[Model, Conditions]:
    """`charge` is a price on each site's load, beside what the model files say."""
    case, files = market.case, market.files
    if options.monotone and read_rules(case).blocks:
        raise InputError(
            f"--formulation {options.formulation} cannot bid all-or-nothing blocks: the market clears those "
            "as binaries, and a MIP needs it to be linear. Use --formulation price-map."
        )
    has_theta = bool(case.ilr_linked) and not options.as_published
    for s, program in enumerate(market):
        if program.integers.size:  # Refuse before building every scenario of a large market.
            require_continuous(market_model(case.isel(scenario=[s]), files))
    m = market_model(case, files)
    require_continuous(m)
    upper = by_product(*(m[name].upper for name in DECISIONS))
    limits = find_limits(market, upper, workers, EXPLORING_SHARE * clock.remaining)
    progress.report("Building the MIP")
    formulation = files[options.formulation.replace("-", "_")]
    with files.running():
        conditions = add_conditions(m, case, limits, options.monotone)
        if TRAITS[options.formulation].on_grid:
            formulation.build(m, case, conditions, grid_step(options, case))
        else:
            formulation.build(m, case, conditions)
        if Risk.of(case) and "tail_threshold" not in m.variables:
            raise InputError(
                f"{files.files['bilevel']} has no tail in its objective, so it cannot take --risk-weight. "
                "Use today's bilevel.py and its maximise_profit, or --formulation price-map."
            )
        if charge is not None and charge.any():
            paid = m["site_load"] * case.probability * xr.DataArray(charge, {"site": case.indexes["site"]})
            m.add_objective(m.objective.expression - paid.sum(), sense="max", overwrite=True)
        if options.monotone:
            files["monotonicity"].build(m, case, not has_theta, options.triangle)
        corners = conditions.corners if "corner_weight" in m.variables else None
        if corners is not None and corners.piece is not None:
            add_quadrant_cuts(m, corners, case, has_theta, CUTTING_SHARE * clock.remaining)
    return m, conditions


def grid_step(options: Options, case: xr.Dataset) -> float:
    return options.precision or float(case.quantity_tick)
