"""The code of a Python file, apart from its comments, docstrings and layout."""

import ast
from functools import cache
from hashlib import sha256
from pathlib import Path


def parse(file: Path) -> ast.Module:
    """A file's syntax tree. A file that does not parse has an empty one: importing it names the fault."""
    return _parse(file.read_bytes()) or ast.Module([], [])


def file_digest(file: Path) -> str:
    """A short name for a file's code, which is the same in every version of Python."""
    return _text_digest(file.read_bytes())


def digest(*parts: ast.AST | str) -> str:
    """A short name for some pieces of code, or for other digests."""
    return sha256(_written(list(parts)).encode()).hexdigest()[:12]


def is_docstring(node: object) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


@cache
def _parse(text: bytes) -> ast.Module | None:
    try:
        return ast.parse(text)
    except (SyntaxError, ValueError):
        return None


@cache
def _text_digest(text: bytes) -> str:
    return digest(_parse(text) or repr(text))


def _written(node: object) -> str:
    """Like `ast.dump`, but without the empty fields and strings that differ between versions of Python."""
    if isinstance(node, ast.Constant):
        return ascii(node.value)
    if isinstance(node, ast.JoinedStr):
        return "f" + _written([part for part in node.values if getattr(part, "value", None) != ""])
    if isinstance(node, ast.AST):
        fields = [f"{name}={_written(value)}" for name, value in ast.iter_fields(node) if value]
        return f"{type(node).__name__}({','.join(fields)})"
    if isinstance(node, list):
        return f"[{','.join(_written(each) for each in node if not is_docstring(each))}]"
    return ascii(node)
