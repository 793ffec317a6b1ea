"""A folder for a user to edit: the model files and a starter case."""

from pathlib import Path

from linopy_dr.case import write_starter
from linopy_dr.errors import InputError
from linopy_dr.market.model_folder import BUNDLED
from linopy_dr.runtime.writing import atomic_path


def init(folder: Path) -> Path:
    """Copy the model files to `folder/models`, and return the starter workbook's path. Replaces nothing."""
    copies = {folder / "models" / file.relative_to(BUNDLED): file for file in sorted(BUNDLED.rglob("*.py"))}
    for path in copies:
        if path.exists():
            raise InputError(f"{path} exists, and may hold your edits. Choose another folder.")
    try:
        for path in copies:
            path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot create {folder / 'models'}: {error.strerror}. Choose another folder."
        ) from error
    workbook = write_starter(folder)
    for path, source in copies.items():
        with atomic_path(path) as temporary:
            temporary.write_bytes(source.read_bytes())
    return workbook
