"""Lay a user's model files over the bundled ones, and find what of them would go unused."""

import ast
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path

import pandas as pd
import xarray as xr

from linopy_dr.market.known_files import BUNDLED, ROOMS, known, market_files, released
from linopy_dr.market.outline import EVERYTHING, ON_IMPORT, Name, Outline, digest, outline, reached

Files = Mapping[str, Path]
MARKET_ENTRIES = [
    ("market", "build"),
    ("market", "prices"),
    ("full_market", "doubts"),
    ("post_solve", "conditions"),
    ("post_solve", "corrected"),
]


def edited_in_place() -> set[str]:
    """The bundled market files that differ from those we wrote, as in a checkout they may."""
    return {f.stem for f in market_files() if digest(f.read_bytes()) != known()["bundled"].get(f.stem)}


def is_copy(file: Path, bundled: Files) -> bool:
    """Whether a user's file is just as some `init` wrote it."""
    return _is_current(file, bundled) or digest(file.read_bytes()) in released(file.stem)


def _is_current(file: Path, bundled: Files) -> bool:
    return file.stem in bundled and digest(file.read_bytes()) == digest(bundled[file.stem].read_bytes())


def files_to_use(own: Files, bundled: Files) -> dict[str, Path]:
    """The user's files, less the unedited copies for which today's can stand in.

    A copy stays if a file that stays needs something of it that today's lacks, or the other way round.
    """
    kept = {name: file for name, file in own.items() if name == "consumer" or not is_copy(file, bundled)}
    old = {name: file for name, file in own.items() if name not in kept and not _is_current(file, bundled)}
    while True:
        # The engine sees to an old consumer.py, whatever files are beside it.
        staying = {name: _outline(file) for name, file in kept.items() if name != "consumer"}
        needed = [name for name in old if name not in kept and not _fits(name, own, bundled, staying)]
        if not needed:
            return kept
        kept |= {name: old[name] for name in needed}


def _fits(name: str, own: Files, bundled: Files, staying: dict[str, Outline]) -> bool:
    if not staying:
        return True
    then, now = _outline(own[name]), _outline(bundled[name]) if name in bundled else {}
    asked = {used for found in staying.values() for module, used in _uses(found) if module == name}
    serves = all(used in now and now[used].stands_in_for(then[used]) for used in asked & then.keys())
    return serves and all(
        used in staying[module] and staying[module][used].stands_in_for(theirs[used])
        for module, used in _uses(now)
        if module in staying and module in bundled and used in (theirs := _outline(bundled[module]))
    )


def _uses(found: Outline) -> set[Name]:
    return {name for definition in found.values() for name in definition.uses}


def _outline(file: Path) -> Outline:
    return _outline_of(file, digest(file.read_bytes()))


@cache
def _outline_of(file: Path, _version: str) -> Outline:
    return outline(file, ROOMS)


def _reached(files: Files, starts: list[Name]) -> set[Name]:
    return reached({name: _outline(file) for name, file in files.items()}, starts)


def market_reads(files: Files) -> set[str]:
    """The files that the market is built from."""
    return {module for module, _ in _reached(files, MARKET_ENTRIES)}


_CALLED_IN_CONSUMER = (
    "add_decisions add_limits add_energy_profit add_reserve_profit energy_profit reserve_profit "
    "add_contract_profit keep_blocks_whole"
)
CONSUMER_ENTRIES = [("consumer", name) for name in _CALLED_IN_CONSUMER.split()]


def _entries(bundled: Files) -> list[Name]:
    """What the engine calls."""
    formulations = [name for name, file in bundled.items() if file.parent.name == "mip"]
    built = [(name, "build") for name in formulations if "build" in _outline(bundled[name])]
    return [*MARKET_ENTRIES, *built, *CONSUMER_ENTRIES]


def unused_code(files: Files, edited: set[str], bundled: Files, folder: Path | None) -> Iterator[str]:
    """A message for each edited file that nothing imports, and each edited function that nothing calls."""
    used = _reached(files, _entries(bundled))
    if "bilevel" not in edited:  # It hands all of consumer.py to the engine, which calls only its entries.
        entries = [entry for entry in _entries(bundled) if entry[0] in edited or entry in MARKET_ENTRIES]
        if "energy_profit" in _outline(files["consumer"]):
            entries.append(("consumer", "add_utility"))
        used = {entry for entry in used if entry[0] != "consumer"} | _reached(files, entries)
    for name in sorted(edited):
        file = files[name]
        if (name, ON_IMPORT) not in used:
            yield f"{file} is not used: no model file imports it. Import it in market.py, and call it."
            continue
        ours = _outline(bundled[name]) if name in bundled and bundled[name] != file else {}
        for function, definition in _outline(file).items():
            is_ours = function in ours and ours[function].text == definition.text
            is_ours |= digest(definition.text.encode()) in released(f"{name}.{function}")
            is_ours |= bundled.get(name) == file and bool(
                released(f"{name}.{function}")
            )  # kept for old files
            if definition.text and not is_ours and (name, function) not in used:
                yield (
                    f"{file}: nothing calls `{function}`, so it does not count. "
                    "Call it from a function that is used, such as the market's `build`, or remove it."
                )
    for inner in sorted(folder.iterdir()) if folder and folder != BUNDLED else ():
        is_own = inner.is_dir() and inner.name not in ROOMS and not inner.name.startswith(".")
        if (
            is_own
            and any(inner.glob("*.py"))
            and not {(inner.name, ON_IMPORT), (inner.name, EVERYTHING)} & used
        ):
            yield f"The files in {inner} are not used: no model file imports them."
    for room in ("", *ROOMS) if folder else ():
        if folder and _has_code(initial := folder / room / "__init__.py"):
            yield f"{initial} is never run. Move its code to a model file."


def _has_code(file: Path) -> bool:
    try:
        tree = ast.parse(file.read_bytes())
    except (OSError, SyntaxError, ValueError):
        return file.exists()
    return len(tree.body) > (ast.get_docstring(tree) is not None)


def unused_data(case: xr.Dataset, files: Files, bundled: Files) -> list[str]:
    """The case's arrays, and labels in them, that the bundled market names and the edited one does not."""
    if any(b"linopy_dr.models" in files[name].read_bytes() for name in market_reads(files) & files.keys()):
        return []  # It calls the bundled files directly.
    ours = _words(bundled)
    lost = ours - _words(files)
    found = []
    for name in sorted(ours & set(case.variables)) if lost else ():
        values = case[name].values
        if name in lost and name in case.data_vars:
            found += [name] if (pd.notna(values) & (values != "")).any() else []
        elif values.dtype.kind in "OUT" and name in case.data_vars:
            found += [f"{name} {label!r}" for label in pd.unique(values.ravel()) if label and label in lost]
    return found


def _words(files: Files) -> set[str]:
    outlines = {name: _outline(file) for name, file in files.items()}
    used = reached(outlines, MARKET_ENTRIES)
    return {
        word
        for module, name in used
        if name in outlines.get(module, {})
        for word in outlines[module][name].words
    }
