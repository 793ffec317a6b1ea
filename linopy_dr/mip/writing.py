"""Write a model as LP or MPS, with its variables and constraints named by their labels."""

from pathlib import Path

import highspy
from linopy import Model
from linopy.io import get_printers_scalar

from linopy_dr.files import atomic_path
from linopy_dr.mip.solvers import load_highs


def write_model(m: Model, path: Path) -> None:
    with atomic_path(path) as draft:
        if path.suffix.lower() == ".lp":
            m.to_file(draft, io_api="lp", progress=False, explicit_coordinate_names=True)
            return
        # Not through linopy, whose MPS writer prints on standard output.
        matrices = m.matrices
        highs = load_highs(matrices)
        name_variables, name_constraints = get_printers_scalar(m, explicit_coordinate_names=True)
        named = highs.getLp()
        named.col_names_, named.row_names_ = (
            name_variables(matrices.vlabels),
            name_constraints(matrices.clabels),
        )
        highs.passModel(named)
        if highs.writeModel(str(draft)) == highspy.HighsStatus.kError:
            raise OSError("HiGHS could not write it")
