"""Write a model as LP or MPS, with its variables and constraints named by their labels."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import highspy
import numpy as np
from linopy import Model

from linopy_dr.lp.highs import Highs
from linopy_dr.mip.solvers import mip_program
from linopy_dr.runtime.writing import atomic_path

LONGEST_NAME = 200  # Solvers read up to 255 characters.


def write_model(m: Model, path: Path) -> None:
    variables, constraints = _names(m.variables.items()), _names(m.constraints.items())
    with atomic_path(path) as draft:
        if path.suffix.lower() == ".lp":
            # linopy's own labelled names keep characters, such as a colon, that no solver can read back.
            m.to_file(draft, io_api="lp", progress=False)
            text = re.sub(r"\bx(\d+)\b", lambda found: variables[int(found[1])], draft.read_text("utf-8"))
            text = re.sub(r"(?m)^i?c(\d+):", lambda found: f"{constraints[int(found[1])]}:", text)
            draft.write_text(text, "utf-8")
            return
        # Not through linopy, whose MPS writer prints on standard output.
        matrices = m.matrices
        highs = Highs(mip_program(matrices))
        named = highs.getLp()
        named.col_names_ = [variables[label] for label in matrices.vlabels.tolist()]
        named.row_names_ = [constraints[label] for label in matrices.clabels.tolist()]
        highs.passModel(named)
        if highs.writeModel(str(draft)) == highspy.HighsStatus.kError:
            raise OSError("HiGHS could not write it")


def _names(arrays: Iterable[tuple[str, Any]]) -> dict[int, str]:
    """`generation(s01,B,1)#12` for each label. The number keeps names apart that differ only in symbols."""
    names = {}
    for name, array in arrays:
        labels = array.labels
        texts = [[_plain(str(value)) for value in labels[dim].values] for dim in labels.dims]
        for place in np.argwhere(labels.values >= 0):
            label = int(labels.values[tuple(place)])
            inside = ",".join(text[i] for text, i in zip(texts, place, strict=True))
            names[label] = f"{_plain(name)}({inside[:LONGEST_NAME]})#{label}"
    return names


def _plain(text: str) -> str:
    return re.sub(r"[^A-Za-z0-9_.]", "_", text)
