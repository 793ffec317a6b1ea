"""`run`, `simulate` and `clear`."""

import sys
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import linopy_dr
from linopy_dr.commands.shared import (
    INTERRUPTED,
    Case,
    Formulation,
    Gap,
    Jobs,
    Json,
    Models,
    NoCache,
    Out,
    Scheduler,
    Solver,
    TimeLimit,
    labels,
    name_files,
    working,
)
from linopy_dr.errors import InputError
from linopy_dr.formulation.options import DEFAULT_TIME_LIMIT

RiskWeight = Annotated[
    float | None,
    Option(metavar="W", help="Weigh the mean of the worst tail by W, and the mean by 1 - W; by default 0."),
]
RiskTail = Annotated[
    float | None, Option(metavar="FRACTION", help="The share of probability in that tail; by default 0.1.")
]


def _was_given(context: typer.Context, name: str) -> bool:
    source = context.get_parameter_source(name)
    return source is not None and source.name != "DEFAULT"


def run(
    context: typer.Context,
    case: Case,
    stacks: Annotated[Path | None, Option(help="Write the stacks to submit, as .csv or .xlsx.")] = None,
    out: Out = None,
    json: Json = False,
    time_limit: TimeLimit = 300.0,
    gap: Gap = 0.0005,
    scenarios: Annotated[str | None, Option(metavar="A,B,C", help="Use only these scenarios.")] = None,
    no_ilr: Annotated[bool, Option("--no-ilr", help="Offer no reserve.")] = False,
    risk_weight: RiskWeight = None,
    risk_tail: RiskTail = None,
    margin: Annotated[
        float | None,
        Option(
            metavar="FRACTION",
            help="Give up this share of the fitted profit, at most, to be safer on unseen scenarios.",
        ),
    ] = None,
    validate: Annotated[
        int | None, Option(metavar="K", help="Also report the profit under K-fold cross-validation.")
    ] = None,
    formulation: Formulation = "price-map",
    solver: Solver = "highs",
    no_monotone: Annotated[
        bool, Option("--no-monotone", help="Give each scenario's own optimum, and no stacks.")
    ] = False,
    as_published: Annotated[
        bool, Option("--as-published", help="The paper's model, which leaves out dispatch on the cap.")
    ] = False,
    triangle: Annotated[bool, Option("--triangle", help="Add the triangle inequalities to a MIP.")] = False,
    precision: Annotated[
        float | None, Option(metavar="MW", help="The step of strong-duality's binary expansion.")
    ] = None,
    solver_option: Annotated[
        list[str] | None,
        Option(metavar="NAME=VALUE", help="Pass an option to a MIP's solver; may be repeated."),
    ] = None,
    write_model: Annotated[Path | None, Option(help="Write a MIP as an .lp or .mps file.")] = None,
    models: Models = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    no_cache: NoCache = False,
    from_period: Annotated[
        str | None, Option(metavar="PERIOD", help="Plan again, for this period and those after it.")
    ] = None,
    energy_used: Annotated[
        list[str] | None,
        Option(metavar="[NODE=]MWH", help="Energy used so far, which counts towards the target."),
    ] = None,
    restart: Annotated[bool, Option("--restart", help="Discard what an interrupted run finished.")] = False,
) -> None:
    """Find the stacks that earn the most, and prove how close to the best they are.

    If it is interrupted, the same command resumes after the periods that were finished.
    """
    with working():
        from linopy_dr import files
        from linopy_dr.case import has_periods, select_periods
        from linopy_dr.commands import terminal
        from linopy_dr.stacks.files import read_stacks

        if stacks and no_monotone:
            raise InputError(
                "--no-monotone gives points, not stacks. Leave out --stacks, and save them with --out."
            )
        files.check_outputs([out, stacks, write_model], [case, models])
        files.check_names(out, [stacks])
        loaded = linopy_dr.load_case(case)
        solution = linopy_dr.solve(
            loaded,
            formulation=formulation,
            solver=solver,
            time_limit=time_limit if _was_given(context, "time_limit") else DEFAULT_TIME_LIMIT,
            gap=gap,
            scenarios=labels(scenarios),
            monotone=not no_monotone,
            as_published=as_published,
            ilr=not no_ilr,
            margin=margin,
            validate=validate,
            triangle=triangle,
            precision=precision,
            solver_options=_pairs(solver_option),
            write_model=write_model,
            models=models,
            jobs=jobs,
            scheduler=scheduler,
            cache=not no_cache,
            from_period=from_period,
            energy_used=_energy(energy_used),
            risk_weight=risk_weight,
            risk_tail=risk_tail,
            resume=not restart,
        )
        if stacks:
            planned = select_periods(loaded, solution.period.values) if has_periods(loaded) else loaded
            files.save_stacks(read_stacks(solution, planned), stacks)
        if out:
            files.write_result(solution, out)
    if json:
        terminal.print_json(solution.attrs)
    else:
        terminal.print_result(solution)
    name_files(stacks, out, write_model, json=json)
    if solution.attrs["interrupted"]:
        print("Interrupted: these are the best stacks found so far.", file=sys.stderr)
        raise typer.Exit(INTERRUPTED)


def simulate(
    case: Case,
    stacks: Annotated[
        Path, Argument(metavar="STACKS", help="Stacks as .csv or .xlsx, or a solution's .nc file.")
    ],
    out: Out = None,
    json: Json = False,
    risk_weight: RiskWeight = None,
    risk_tail: RiskTail = None,
    models: Models = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Clear every scenario with the given stacks in the market."""
    with working():
        from linopy_dr import files
        from linopy_dr.commands import terminal

        files.check_outputs([out], [case, stacks, models])
        files.check_names(out)
        result = linopy_dr.simulate(
            case,
            stacks,
            models=models,
            jobs=jobs,
            scheduler=scheduler,
            risk_weight=risk_weight,
            risk_tail=risk_tail,
        )
        if out:
            files.write_result(result, out)
    if json:
        terminal.print_json(result.attrs)
    else:
        terminal.print_result(result)
    name_files(out, json=json)


def clear(
    case: Case,
    prices: Annotated[Path | None, Option(help="Write scenario,node,price, as .csv or .xlsx.")] = None,
    reserve_prices: Annotated[
        Path | None, Option(help="Write scenario,island,reserve_class,price, as .csv or .xlsx.")
    ] = None,
    out: Out = None,
    models: Models = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Clear the market with each site, if any, at its firm load."""
    with working():
        from linopy_dr import files
        from linopy_dr.commands import terminal
        from linopy_dr.solving.simulation import price_tables

        files.check_outputs([prices, reserve_prices, out], [case, models])
        files.check_names(out, [prices, reserve_prices])
        cleared = linopy_dr.clear(case, models=models, jobs=jobs, scheduler=scheduler)
        for table, path in zip(price_tables(cleared), (prices, reserve_prices), strict=True):
            if path:
                files.write_table(table, path)
        if out:
            files.write_result(cleared, out)
    terminal.print_clearing(cleared)
    name_files(prices, reserve_prices, out)


def _pairs(texts: list[str] | None) -> dict[str, str]:
    for text in texts or []:
        if "=" not in text:
            raise InputError(f"--solver-option {text}: write it as NAME=VALUE.")
    return dict(text.split("=", 1) for text in texts or [])


def _energy(texts: list[str] | None) -> float | dict[str, float] | None:
    try:
        used = {node: float(energy) for node, _, energy in (text.rpartition("=") for text in texts or [])}
    except ValueError:
        used = {}
    if texts and (len(used) < len(texts) or ("" in used and len(used) > 1)):
        raise InputError(
            f"--energy-used {' '.join(texts)}: give one number of MWh, or NODE=MWH for each site."
        )
    return used.get("", used) if texts else None
