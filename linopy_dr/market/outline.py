"""What a model file defines and what each definition uses, read from its text without running it."""

import ast
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from hashlib import sha256
from pathlib import Path

Name = tuple[str, str]  # a file's name, and a name in it
ON_IMPORT = ""  # the name of a file's statements that run when it is imported
EVERYTHING = "*"
FUNCTIONS = (ast.FunctionDef, ast.AsyncFunctionDef)


@dataclass
class Definition:
    uses: set[Name] = field(default_factory=set)
    words: set[str] = field(default_factory=set)  # its attributes and strings, which may name a case's data
    text: str = ""  # of a function
    parameters: list[str] = field(default_factory=list)
    required: int = 0

    def stands_in_for(self, other: "Definition") -> bool:
        """Whether any call to `other` is a valid call to this."""
        return (
            self.parameters[: len(other.parameters)] == other.parameters and self.required <= other.required
        )


Outline = dict[str, Definition]


def digest(text: bytes) -> str:
    """Git on Windows changes line endings, which is no edit."""
    return sha256(b"\n".join(text.splitlines())).hexdigest()[:16]


def outline(file: Path, rooms: Iterable[str]) -> Outline:
    """A file that does not parse defines nothing. Importing it names the fault."""
    found = {ON_IMPORT: Definition()}
    try:
        text = file.read_bytes()
        tree = ast.parse(text)
    except (SyntaxError, ValueError):
        return found
    imported = _imports(tree, {"", *rooms})
    found[ON_IMPORT].uses = {(module, ON_IMPORT) for module, _ in imported.values()}
    for alias, (module, name) in imported.items():
        definition = found.setdefault(ON_IMPORT if name == EVERYTHING else alias, Definition())
        definition.uses.add((module, name or EVERYTHING))
    for statement in tree.body:
        for name in _defined(statement):
            definition = found.setdefault(name, Definition())
            _read(statement, definition, file.stem, imported)
            if isinstance(statement, FUNCTIONS) and name:
                lines = text.splitlines()[statement.lineno - 1 : statement.end_lineno]
                definition.text += b"\n".join(lines).decode(errors="replace")
                definition.parameters = [
                    each.arg for each in statement.args.posonlyargs + statement.args.args
                ]
                definition.required = len(definition.parameters) - len(statement.args.defaults)
    return found


def _imports(tree: ast.Module, rooms: set[str]) -> dict[str, Name]:
    """What each name from another model file stands for. A whole file has the name ""."""
    imported = {}
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and node.level:
            path = [part for part in (node.module or "").split(".") if part not in rooms]
            for each in node.names:
                alias = f"{path}*" if each.name == EVERYTHING else each.asname or each.name
                imported[alias] = (path[0], each.name) if path else (each.name, "")
    return imported


def _defined(statement: ast.stmt) -> list[str]:
    """A decorator or a call may put what it is given to use, so those count as run on import."""
    if isinstance(statement, (*FUNCTIONS, ast.ClassDef)):
        return [statement.name, *[ON_IMPORT][: len(statement.decorator_list)]]
    if isinstance(statement, ast.Assign | ast.AnnAssign):
        targets = statement.targets if isinstance(statement, ast.Assign) else [statement.target]
        names = [target.id for target in targets if isinstance(target, ast.Name)]
        if names and not any(isinstance(node, ast.Call) for node in ast.walk(statement)):
            return names
        return [*names, ON_IMPORT]
    return [ON_IMPORT]


def _read(statement: ast.stmt, definition: Definition, module: str, imported: dict[str, Name]) -> None:
    if isinstance(statement, (*FUNCTIONS, ast.ClassDef)):
        definition.uses.add((module, statement.name))
    through_a_dot = set()
    for node in ast.walk(statement):
        if isinstance(node, ast.Attribute):
            definition.words.add(node.attr)
            if isinstance(node.value, ast.Name) and imported.get(node.value.id, ("", "?"))[1] == "":
                definition.uses.add((imported[node.value.id][0], node.attr))
                through_a_dot.add(node.value)
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            definition.words.add(node.value)
        elif isinstance(node, ast.Name) and node not in through_a_dot:
            definition.uses.add((module, EVERYTHING if node.id == "globals" else node.id))


def reached(outlines: Mapping[str, Outline], starts: Iterable[Name]) -> set[Name]:
    """All that the starting names use, directly or not."""
    seen: set[Name] = set()
    waiting = list(starts)
    while waiting:
        module, name = current = waiting.pop()
        if current not in seen:
            seen.add(current)
            own = outlines.get(module, {})
            waiting += [(module, each) for each in (own if name == EVERYTHING else [ON_IMPORT])]
            waiting += own[name].uses if name in own else []
    return seen
