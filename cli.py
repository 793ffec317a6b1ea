"""The command line: parse, call the library, print. The commands are in `linopy_dr/commands/`."""

import gc
import os
import sys
from typing import Annotated

import typer
from typer import Option

import linopy_dr
from linopy_dr.commands.cases import check, export, init
from linopy_dr.commands.importing import import_, scenarios_
from linopy_dr.commands.runs import clear, run, simulate
from linopy_dr.commands.studies import report, study

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)
for command in (run, simulate, clear, check, import_, scenarios_, export, study, report, init):
    app.command(command.__name__.rstrip("_"))(command)


def _print_version(asked: bool) -> None:
    if asked:
        print(linopy_dr.__version__)
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Demand bid and interruptible load reserve (ILR) stacks for a consumer that moves prices.

    Try `drmodel run two-island`. The other bundled cases are single-node, four-node, four-node-96,
    full-market, and day with its day-forecast and day-actual.
    """


def main() -> None:
    # Scenarios already keep every core busy, and idle BLAS threads only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # A model's padded arrays are mostly untouched, and huge pages would have to be zeroed whole.
    os.environ.setdefault("NUMPY_MADVISE_HUGEPAGE", "0")
    gc.set_threshold(500_000, 50, 100)  # Frequent collections are a fifth of the time that imports take.
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # A label may lie outside the console's code page.
    try:
        app(prog_name="drmodel")
    finally:
        gc.freeze()  # Or the interpreter sweeps every library's objects on its way out.


if __name__ == "__main__":
    main()
