"""Solve a MIP formulation, check its answer, and hand back its points."""

import numpy as np
import xarray as xr
from linopy import Model
from linopy.matrices import MatrixAccessor

from linopy_dr.errors import InputError, NoSolutionError, warn
from linopy_dr.formulation.options import Options
from linopy_dr.formulation.proposal import Points, Proposal
from linopy_dr.lp.highs import Highs
from linopy_dr.market.decisions import by_product
from linopy_dr.market.model import Market
from linopy_dr.mip.export import write_model
from linopy_dr.mip.first_solution import first_solution
from linopy_dr.mip.formulations import TRAITS, check_options, has_ordered_sets
from linopy_dr.mip.model import assemble, grid_step
from linopy_dr.mip.price_check import price_error
from linopy_dr.mip.solvers import Answer, mip_program, solver_named
from linopy_dr.mip.tuning import PRICE_TOLERANCE, PROFIT_TOLERANCE
from linopy_dr.optimality import Conditions
from linopy_dr.optimality.ordered_sets import replace_sets_with_binaries
from linopy_dr.plant.embedding import INCOME
from linopy_dr.plant.plant import Plant
from linopy_dr.runtime.arrays import Floats, Ints
from linopy_dr.runtime.clock import Clock
from linopy_dr.runtime.workers import Workers


def propose(plant: Plant, options: Options, workers: Workers, clock: Clock) -> Proposal:
    """The best points for `plant` by the MIP that `options` names, with a bound only where it is proven."""
    case, market = plant.case, plant.market.standing_alone()
    plant = plant if market is plant.market else Plant(market).charged(plant.charge)
    check_options(options)
    m, conditions = assemble(market, options, workers, clock, plant.charge)
    wants_mps = options.write_model is not None and options.write_model.suffix.lower() == ".mps"
    with market.files.running():
        if wants_mps or not has_ordered_sets(options.solver):
            replace_sets_with_binaries(m)
        if options.write_model is not None:
            write_model(m, options.write_model)
        matrices = m.matrices
        answer = _solve(plant, m, matrices, conditions, options, clock)
    details = _details(options, m, matrices, conditions) | {"solver_status": answer.status}
    if answer.values is None:
        failure = _failure(options, clock, conditions, answer)
        vars(failure)["details"] = details | {"solver_bound": answer.bound}
        raise failure

    values = _polished(matrices, answer.values) if _highs_can_take(m) else answer.values
    points = _points(case, m, matrices.vlabels, values, options.monotone)
    claimed = _objective(matrices, values)
    objective = plant.objective(plant.earnings(points.cleared, points.price))
    if obstacle := _obstacle(plant, m):
        warn(f"The MIP has not maximised the plant's own profit, so there is no bound: {obstacle}.")
    fault = _fault(market, workers, points, claimed, claimed if obstacle else objective)
    details["clearing_check"] = fault or "passed"
    if fault:
        warn(f"The MIP's answer fails the check against a plain clearing: {fault}. No proof follows.")
    if conditions.limits.unproven:
        warn(
            f"The big-Ms of {details['unproven_limits']} could not be proved large enough, so better stacks "
            "may exist and the solver's bound is not a proof. More time or fewer sites may allow one."
        )
    solver_bound = answer.bound
    if solver_bound is not None and solver_bound < claimed - PROFIT_TOLERANCE * max(abs(claimed), 10):
        warn(f"{options.solver}'s bound lies below a solution, so rounding has misled it. No proof follows.")
        solver_bound = None
    elif solver_bound is not None:
        solver_bound = max(solver_bound, claimed)
    proven = not (fault or obstacle or conditions.limits.unproven or TRAITS[options.formulation].on_grid)
    return Proposal(
        objective=objective,
        points=points,
        bound=max(solver_bound, objective) if proven and solver_bound is not None else None,
        solver_bound=solver_bound,
        solver_gap=None if solver_bound is None else (solver_bound - claimed) / max(abs(solver_bound), 1),
        details=details,
    )


def _solve(
    plant: Plant, m: Model, matrices: MatrixAccessor, conditions: Conditions, options: Options, clock: Clock
) -> Answer:
    first, answer = None, Answer(None, None, "time limit")
    if clock.remaining > 0 and _highs_can_take(m):
        first = first_solution(plant, m, matrices, conditions, grid_step(options, plant.case), clock)
    with clock.stopped_by_ctrl_c():
        if clock.remaining > 0:
            answer = solver_named(options.solver).solve(m, options.gap, clock, options.solver_options)
    if first is not None and (
        answer.values is None or matrices.c @ first > matrices.c @ answer.values + 1e-6
    ):
        if answer.infeasible:
            warn(f"{options.solver} wrongly calls the model infeasible. Try another --solver.")
        return Answer(first, None if answer.infeasible else answer.bound, answer.status)
    return answer


def _obstacle(plant: Plant, m: Model) -> str | None:
    if INCOME not in m.variables and not plant.is_as_first_released:
        return "bilevel.py does not call add_consumer, so it has a profit of its own. Use today's bilevel.py"
    return None if plant.payoff.obstacle is None else f"in consumer.py, {plant.payoff.obstacle}"


def _highs_can_take(m: Model) -> bool:
    return not (m.is_quadratic or len(m.variables.sos) or len(m.indicator_constraints))


def _failure(options: Options, clock: Clock, conditions: Conditions, answer: Answer) -> BaseException:
    if clock.interrupted:
        return KeyboardInterrupt()
    if not answer.infeasible:
        return NoSolutionError(
            f"{options.solver} found no solution of {options.formulation} ({answer.status}). "
            "Raise --time-limit, take fewer --scenarios, or use --formulation price-map."
        )
    cause = (
        "A big-M that could not be proved may be too small"
        if conditions.limits.unproven
        else ("No stacks keep the limits in the model files, or else rounding has misled it")
    )
    return InputError(
        f"{options.solver} calls {options.formulation} infeasible. {cause}. "
        "Try another --solver, or --formulation price-map."
    )


def _polished(matrices: MatrixAccessor, values: Floats) -> Floats:
    """Solve again with the binaries rounded: one that is a hair off lets a little of its M through."""
    program = mip_program(matrices)
    highs = Highs(program.fixed(program.integers, values[program.integers].round()).relaxed())
    return highs.values() if highs.find_optimum() else values


def _objective(matrices: MatrixAccessor, values: Floats) -> float:
    return float(matrices.c @ values + (0 if matrices.Q is None else values @ matrices.Q @ values / 2))


def _points(case: xr.Dataset, m: Model, labels: Ints, values: Floats, monotone: bool) -> Points:
    by_label = np.zeros(labels.max() + 1)
    by_label[labels] = values

    def solution(name: str) -> xr.DataArray:
        variable = m[name]
        found = by_label[variable.labels.values]
        return variable.labels.copy(data=found.clip(variable.lower.values, variable.upper.values))

    cleared = by_product(solution("site_load") - case.site_firm_load, solution("site_ilr"))
    cleared[..., 1:] = np.minimum(cleared[..., 1:], cleared[..., :1])
    price = by_product(solution("site_energy_price"), solution("site_reserve_price"))
    level = by_product(solution("bid_level"), solution("ilr_level")) if monotone else price
    return Points(cleared + 0.0, price + 0.0, level + 0.0)


def _fault(market: Market, workers: Workers, points: Points, claimed: float, objective: float) -> str | None:
    """What a plain clearing at the MIP's quantities contradicts, if anything."""
    tasks = zip(market, points.cleared, points.price, strict=True)
    errors = np.array(list(workers.run_here(price_error, tasks)))
    wrong = errors > PRICE_TOLERANCE + 1e-6 * np.abs(points.price).max(axis=(1, 2))
    if wrong.any():
        return f"its prices are not the market's in scenario {str(market.case.scenario.values[wrong][0])!r}"
    if abs(claimed - objective) > PROFIT_TOLERANCE * max(abs(objective), 10):
        return f"it claims {claimed:,.4f} $/h, but its quantities and prices earn {objective:,.4f}"
    return None


def _details(
    options: Options, m: Model, matrices: MatrixAccessor, conditions: Conditions
) -> dict[str, str | int | float]:
    pairs, limits = conditions.pairs.values(), conditions.limits
    indicators = sum(int((constraint.labels >= 0).sum()) for _, constraint in m.indicator_constraints.items())
    details: dict[str, str | int | float] = {
        "variables": matrices.vlabels.size,
        "binaries": int((matrices.vtypes == "B").sum()),
        "constraints": matrices.clabels.size + indicators,
        "complementary_pairs": sum(int(pair.exists.sum()) for pair in pairs),
        "switching_pairs": sum(int(pair.switches.sum()) for pair in pairs),
        "limits_from": "exploration" if limits.explored else "interval arithmetic",
        "unproven_limits": ", ".join(limits.unproven),
    }
    if "corner_weight" in m.variables:
        details["corners"] = int(m["corner_weight"].mask.sum())
    if "quadrant_cuts" in m.constraints:
        details["quadrant_cuts"] = m.constraints["quadrant_cuts"].labels.size
    if TRAITS[options.formulation].on_grid:
        details["precision"] = grid_step(options, conditions.case)
    return details
