"""What the commands share: options, exit statuses, and the frame in which each does its work."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from linopy_dr.errors import DrmodelWarning, InputError, NoSolutionError, naming_flags
from linopy_dr.runtime.formatting import listed

BAD_INPUT, NO_SOLUTION, INTERRUPTED = 2, 3, 130

Case = Annotated[
    str,
    Argument(metavar="CASE", help="A NetCDF file, a folder of tables, a workbook, or a bundled case's name."),
]
Out = Annotated[Path | None, Option(help="Save the result: all of it as .nc, or its main tables as .xlsx.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object and nothing else.")]
Models = Annotated[Path | None, Option(metavar="DIR", help="Use the model files in this folder.")]
Jobs = Annotated[int | None, Option(metavar="N", help="Use N local processes, not a thread for each core.")]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Map and replay scenarios on a dask cluster.")
]
Formulation = Annotated[
    str, Option(help="price-map, big-m, strengthened, piecewise, sos, indicator, strong-duality or bilinear.")
]
Solver = Annotated[
    str, Option(help="For the MIP formulations: highs, scip, gurobi, or another that linopy finds.")
]
TimeLimit = Annotated[
    float, Option(metavar="SECONDS", help="Stop searching, and give the best stacks so far.")
]
Gap = Annotated[
    float, Option(metavar="FRACTION", help="Stop once the stacks are proven this close to the best.")
]
NoCache = Annotated[bool, Option("--no-cache", help="Neither read nor keep price maps on disk.")]


@contextmanager
def working() -> Iterator[None]:
    """Show progress and warnings on standard error, and turn failures into exit statuses."""
    from linopy_dr.runtime import compiling, journal, progress, signals, startup
    from linopy_dr.runtime.writing import NO_ROOM

    startup.spare_dask_arrays()
    startup.keep_freed_memory()
    compiling.use_second_core()

    def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if issubclass(category, DrmodelWarning):
            print(f"Warning: {message}", file=sys.stderr)

    with naming_flags(), signals.termination_as_interrupt():
        try:
            with warnings.catch_warnings(), progress.shown(), journal.until_saved():
                warnings.showwarning = show
                yield
        except (InputError, NoSolutionError) as error:
            print(f"Error: {error}", file=sys.stderr)
            raise typer.Exit(BAD_INPUT if isinstance(error, InputError) else NO_SOLUTION) from None
        except MemoryError:
            print("Error: the case needs more memory than is free. Use fewer scenarios.", file=sys.stderr)
            raise typer.Exit(BAD_INPUT) from None
        except OSError as error:  # as from a solver's scratch file, or from standard output
            if error.errno not in NO_ROOM:
                raise
            print(f"Error: {error.strerror}. Make room on the disk.", file=sys.stderr)
            raise typer.Exit(BAD_INPUT) from None
        except KeyboardInterrupt:
            print("Interrupted.", file=sys.stderr)
            raise typer.Exit(INTERRUPTED) from None


def name_files(*paths: Path | None, json: bool = False) -> None:
    """Say which files were written, on standard error if standard output is for JSON."""
    if written := [str(path) for path in paths if path]:
        print(f"Wrote {listed(written)}.", file=sys.stderr if json else sys.stdout)


def labels(text: str | None) -> list[str] | None:
    import csv

    return (
        None
        if text is None
        else [label.strip() for label in next(csv.reader([text], skipinitialspace=True), [])]
    )
