"""Keep a command's outputs off its inputs."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from linopy_dr.case.loading import bundled_cases
from linopy_dr.case.text_files import table_of
from linopy_dr.errors import InputError
from linopy_dr.runtime.writing import PathLike, check_writable, same_file


def check_outputs(outputs: Iterable[PathLike | None], inputs: Iterable[Any] = ()) -> None:
    """Refuse, before any work is done, outputs that cannot be written or that would replace an input.

    Outputs that are None, and inputs that are not paths on disk, are skipped.
    """
    sources = [Path(source) for source in inputs if isinstance(source, str | os.PathLike)]
    sources += [path for name, path in bundled_cases().items() if Path(name) in sources]
    earlier: list[Path] = []
    for path in (Path(output) for output in outputs if output is not None):
        for source in sources:
            if same_file(path, source):
                raise InputError(f"{path} is an input, and is never overwritten. Choose another output path.")
            folder = Path(os.path.realpath(path)).parent
            is_read = table_of(path.name) or path.suffix == ".py"
            if is_read and os.path.isdir(source) and same_file(folder, source):
                raise InputError(
                    f"{path} is part of the input {source}, which is never overwritten. "
                    "Choose another output path."
                )
        if any(same_file(path, other) for other in earlier):
            raise InputError(f"Two outputs would both be written to {path}. Give each its own path.")
        check_writable(path)
        earlier.append(path)
