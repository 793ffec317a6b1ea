"""Edits that would not count, and data that an edited market does not read.

Both are found from the files' text, by following names from the functions that the engine calls. They give
warnings, and change nothing that is built.
"""

import ast
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from pathlib import Path

import pandas as pd
import xarray as xr

from linopy_dr.compat.model_folders import OLD_ENTRIES
from linopy_dr.market.model_folder import SUBFOLDERS, ModelFolder, declares_version
from linopy_dr.runtime.syntax import digest, is_docstring, parse

Name = tuple[str, str]  # A model file's name, and a name in that file.
ON_IMPORT = ""  # The name of a file's statements that run when it is imported.
EVERYTHING = "*"

MARKET_ENTRIES = [
    ("market", "build"),
    ("market", "prices"),
    ("full_market", "doubts"),
    ("post_solve", "conditions"),
    ("post_solve", "corrected"),
]
CONSUMER_ENTRIES = [
    *("add_decisions", "add_limits", "keep_blocks_whole"),
    *("add_energy_profit", "add_reserve_profit", "add_contract_profit", "energy_profit", "reserve_profit"),
]


def unused_code(models: ModelFolder) -> Iterator[str]:
    """A message for each edited file that nothing imports, and each edited function that nothing calls."""
    used = _reached(models.files, _entries(models))
    for name in sorted(models.edited):
        file = models.files[name]
        if (name, ON_IMPORT) not in used:
            yield f"{file} is not used: no model file imports it. Import it in market.py, and call it."
            continue
        # To leave one of our functions out is no oversight.
        bundled = models.bundled.get(name, file)
        ours = set() if bundled == file else set(map(digest, _functions(bundled)))
        for function in _functions(file):
            if (name, function.name) not in used and digest(function) not in ours:
                yield (
                    f"{file}: nothing calls `{function.name}`, so it does not count. "
                    "Call it from a function that is used, such as the market's `build`, or remove it."
                )
    for package, files in models.packages.items():
        if files and (package, ON_IMPORT) not in used:
            yield f"The files in {models.home / package} are not used: no model file imports them."
    for subfolder in ("", *SUBFOLDERS):
        file = models.home / subfolder / "__init__.py"
        statements = parse(file).body if file.is_file() else []
        if not all(is_docstring(each) or declares_version(each) for each in statements):
            yield f"{file} is never run. Move its code to a model file."


def unused_data(models: ModelFolder, case: xr.Dataset) -> list[str]:
    """The case's arrays, and labels in them, that the bundled market names and the edited one does not."""
    if not models.market_edits:
        return []
    if any(b"linopy_dr.models" in models.files[name].read_bytes() for name in models.market_edits):
        return []  # It calls the bundled files directly.
    ours = _words(models.bundled)
    lost = ours - _words(models.files)
    found = []
    for name in sorted(ours & set(map(str, case.data_vars))) if lost else ():
        values = case[name].values
        if name in lost:
            if (pd.notna(values) & (values != "")).any():
                found.append(name)
        elif values.dtype.kind in "OUT":
            found += [f"{name} {label!r}" for label in pd.unique(values.ravel()) if label and label in lost]
    return found


def _entries(models: ModelFolder) -> list[Name]:
    """What the engine calls."""
    formulations = [(name, "build") for name, file in models.bundled.items() if file.parent.name == "mip"]
    consumer = [("consumer", name) for name in CONSUMER_ENTRIES]
    if any(function.name == "energy_profit" for function in _functions(models.files["consumer"])):
        consumer.append(("consumer", "add_utility"))  # For the search, which cannot follow Python.
    return [*MARKET_ENTRIES, *formulations, *consumer, *OLD_ENTRIES]


def _functions(file: Path) -> list[ast.FunctionDef]:
    return [statement for statement in parse(file).body if isinstance(statement, ast.FunctionDef)]


def _words(files: Mapping[str, Path]) -> set[str]:
    """The attributes and strings in the market's code, which is how it names a case's data."""
    used, words = _reached(files, MARKET_ENTRIES), set()
    for module, file in files.items():
        for statement in parse(file).body:
            if any((module, name) in used for name in _defined(statement)):
                words |= _words_in(statement)
    return words


@cache
def _words_in(statement: ast.stmt) -> set[str]:
    nodes = list(ast.walk(statement))
    attributes = {node.attr for node in nodes if isinstance(node, ast.Attribute)}
    return attributes | {str(node.value) for node in nodes if isinstance(node, ast.Constant)}


def _reached(files: Mapping[str, Path], starts: Iterable[Name]) -> set[Name]:
    """All that the starting names use, directly or not."""
    uses = {name: _uses(name, parse(file)) for name, file in files.items()}
    seen, waiting = set(), list(starts)
    while waiting:
        module, name = waiting.pop()
        if (module, name) in seen:
            continue
        seen.add((module, name))
        own = uses.get(module, {})
        waiting += [(module, ON_IMPORT), *own.get(name, ())]
        # bilevel.py hands all of consumer.py to the engine, which calls only its entries.
        if name == EVERYTHING and module != "consumer":
            waiting += [(module, each) for each in own]
    return seen


@cache
def _uses(module: str, tree: ast.Module) -> dict[str, set[Name]]:
    """For each name that a file defines or imports, the names that it uses."""
    uses: dict[str, set[Name]] = defaultdict(set)
    whole_files = {}
    for alias, (source, name) in _imports(tree):
        uses[ON_IMPORT].add((source, ON_IMPORT))
        uses[ON_IMPORT if alias == EVERYTHING else alias].add((source, name))
        if name == EVERYTHING:
            whole_files[alias] = source
    for statement in tree.body:
        found, before_a_dot = set(), set()
        for node in ast.walk(statement):
            match node:
                case ast.Attribute(value=ast.Name(id=alias) as owner, attr=name) if alias in whole_files:
                    found.add((whole_files[alias], name))
                    before_a_dot.add(owner)
                case ast.Name(id=name) if node not in before_a_dot:
                    found.add((module, EVERYTHING if name == "globals" else name))
                case ast.FunctionDef(name=name):
                    found.add((module, name))
        for name in _defined(statement):
            uses[name] |= found
    return uses


def _imports(tree: ast.Module) -> Iterator[tuple[str, Name]]:
    """Each name that comes from another model file, and what it stands for."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and node.level:
            path = [part for part in (node.module or "").split(".") if part not in ("", *SUBFOLDERS)]
            for each in node.names:
                yield each.asname or each.name, (path[0], each.name) if path else (each.name, EVERYTHING)


def _defined(statement: ast.stmt) -> list[str]:
    """The names that a statement defines. A decorator or a call may put what it is given to use at once."""
    match statement:
        case ast.FunctionDef(name=name) | ast.ClassDef(name=name):
            return [name, ON_IMPORT] if statement.decorator_list else [name]
        case ast.Assign(targets=[ast.Name(id=name)]) | ast.AnnAssign(target=ast.Name(id=name)):
            has_call = any(isinstance(node, ast.Call) for node in ast.walk(statement))
            return [name, ON_IMPORT] if has_call else [name]
    return [ON_IMPORT]
