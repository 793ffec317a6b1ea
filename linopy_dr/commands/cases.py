"""`check`, `export` and `init`, for those who edit a case or its model."""

from pathlib import Path
from typing import Annotated

from typer import Argument

import linopy_dr
from linopy_dr.commands.shared import (
    Case,
    Json,
    Models,
    working,
)


def check(case: Case, json: Json = False, models: Models = None) -> None:
    """Validate a case, and summarise it. Also build any edited model, and say what is in it."""
    with working():
        from linopy_dr.case import summarise
        from linopy_dr.commands import terminal
        from linopy_dr.market.model_folder import ModelFolder

        loaded, found = linopy_dr.load_case(case), {}
        summary = summarise(loaded)
        if models is not None or ModelFolder().edited:
            from linopy_dr.solving.model_check import check_models

            found = check_models(loaded, models)
    if json:
        terminal.print_json(summary | ({"model": found} if found else {}))
    else:
        terminal.print_summary(f"{case} is a valid case", summary)
        if found:
            terminal.print_model(found)


def export(
    case: Case, dest: Annotated[Path, Argument(metavar="DEST", help="A folder, or an .xlsx workbook.")]
) -> None:
    """Write a case as tables to edit."""
    with working():
        from linopy_dr.case import export_case

        export_case(linopy_dr.load_case(case), dest, source=case)
    print(f"Wrote {dest}.")


def init(folder: Annotated[Path, Argument(metavar="DIR")]) -> None:
    """Copy the model files and a starter workbook to a folder, to edit."""
    with working():
        from linopy_dr.commands import starter

        workbook = starter.init(folder)
    book, models, result = (
        f'"{path}"' if " " in str(path) else path
        for path in (workbook, folder / "models", folder / "solution.nc")
    )
    print(
        f"Wrote {book} and {models}. Next:",
        "  1. Open the workbook, and describe your plant on its first sheet. The market in it is made up.",
        f"  2. Check what you typed:  drmodel check {book}",
        f"  3. Find the stacks:       drmodel run {book} --out {result}",
        f"  4. Read why:              drmodel report {result}",
        f"To change the equations too, edit the model files and add --models {models} to steps 2 and 3.",
        sep="\n",
    )
