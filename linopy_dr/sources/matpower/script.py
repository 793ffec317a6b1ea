"""The fields of the case that a `.m` file makes, from its assignments and `if` blocks."""

import re
from collections.abc import Iterator

import numpy as np

from linopy_dr.errors import InputError
from linopy_dr.sources.matpower.columns import COLUMNS, INDEX_FUNCTIONS, NAMED_NUMBERS
from linopy_dr.sources.matpower.expressions import (
    NAME,
    NotUnderstood,
    Value,
    as_array,
    check_cells,
    evaluate,
    numbers,
    positions,
)

# A quote right after a name or a bracket is a transpose, and starts no text.
TOKEN = re.compile(
    r"""(?P<block>^[ \t]*[%\#][{}][ \t]*$)
    |(?P<comment>[%\#].*)
    |(?P<more>\.\.\..*\n?)
    |(?P<text>(?<![\w.)\]}'])'(?:[^'\n]|'')*'|"[^"\n]*")
    |(?P<open>[(\[{])|(?P<close>[)\]}])|(?P<end>[;,\n])
    |(?P<other>(?:[^%\#'"()\[\]{};,\n.]|\.(?!\.\.))+|['"])""",
    re.MULTILINE | re.VERBOSE,
)
CUT_OFF = "so the file is cut off or damaged. Get a whole copy."
CLOSERS = {"(": ")", "[": "]", "{": "}"}
FUNCTION = re.compile(r"function\s*\[?\s*(\w+)\s*\]?\s*=\s*[\w.-]+\s*(\(\s*\))?")
KEYWORD = re.compile(
    r"(if|elseif|else|end|endif|endfunction|return|for|while|switch|try|function)\b\s*(.*)", re.S
)
ASSIGNMENT = re.compile(rf"({NAME})\s*(\(.*?\))?\s*=(?!=)\s*(.*)", re.S)
INDICES = re.compile(r"(?:\[([\w\s,~]+)\]|(\w+))\s*=\s*(idx_\w+)(?:\(\))?")
TOGGLE = re.compile(r"""(\w+)\s*=\s*toggle_dcline\(\s*\1\s*,\s*['"](on|off)['"]\s*\)""", re.I)


def statements(text: str, source: str) -> Iterator[tuple[int, str]]:
    """Each one's first line, and its text without comments and with continued lines joined."""
    parts: list[str] = []
    awaited: list[str] = []
    line = first = 1
    commented = 0
    for token in TOKEN.finditer(text + "\n"):
        kind, word = token.lastgroup, token[0]
        if kind == "block":
            commented = max(commented + (1 if "{" in word else -1), 0)
        elif commented or kind == "comment":
            pass
        elif kind == "end" and not awaited:
            if parts:
                yield first, "".join(parts).strip()
            parts = []
        elif parts or (kind != "more" and word.strip()):
            first = first if parts else line
            parts.append(" " if kind == "more" else word)
            if kind == "open":
                awaited.append(CLOSERS[word])
            elif kind == "close" and (not awaited or awaited.pop() != word):
                raise InputError(f"{source}, line {line}: this {word} closes nothing. Mend the file.")
        line += word.count("\n")
    if parts or commented:
        what = f"the statement on line {first}" if parts else "a block comment"
        raise InputError(f"{source}: {what} never ends, {CUT_OFF}")


def case_fields(text: str, source: str) -> dict[str, tuple[Value, int]]:
    """Each field's value, and the line that last set it."""
    script = _Script()
    for number, (line, statement) in enumerate(statements(text, source)):
        if number == 0 and (function := FUNCTION.fullmatch(statement)):
            script.struct = function[1]
            continue
        try:
            with np.errstate(all="ignore", invalid="raise"):
                script.run(statement, line)
        except NotUnderstood as error:
            raise _refusal(source, line, statement, str(error)) from error
        except FloatingPointError as error:
            raise _refusal(source, line, statement, "its result is no real number") from error
        except (ValueError, IndexError, TypeError, OverflowError, RecursionError) as error:
            raise _refusal(source, line, statement, "its sizes, indices or arguments do not fit") from error
        if script.has_returned:
            break
    if script.branches and not script.has_returned:
        raise InputError(f"{source}: an `if` has no `end`, {CUT_OFF}")
    prefix = f"{script.struct}."
    return {
        name.removeprefix(prefix): (value, script.lines.get(name, 1))
        for name, value in script.variables.items()
        if name.startswith(prefix) and not (script.has_lines_off and name.startswith(f"{prefix}dcline"))
    }


def _refusal(source: str, line: int, statement: str, fault: str) -> InputError:
    text = re.sub(r"\s+", " ", statement[:1000])
    shown = text if len(text) < 70 else f"{text[:50]} ..."
    return InputError(
        f"{source}, line {line}: cannot read {shown!r}, as {fault}. Mend it, or write its result "
        "with plain numbers, arithmetic, indexing and `if`."
    )


class _Script:
    """A field of a struct is a variable with a dot in its name."""

    def __init__(self) -> None:
        self.struct = "mpc"
        self.variables: dict[str, Value] = {}
        self.lines: dict[str, int] = {}
        # For each open `if`: whether it is "running" a branch, "waiting" for one, or "done".
        self.branches: list[str] = []
        self.has_returned = self.has_lines_off = False
        self.define(NAMED_NUMBERS)

    def run(self, text: str, line: int) -> None:
        if keyword := KEYWORD.fullmatch(text):
            self.follow(*keyword.groups())
        elif not self.is_running():
            pass
        elif text == "define_constants":
            self.define(NAMED_NUMBERS)
        elif (indices := INDICES.fullmatch(text)) and indices[3] in (*INDEX_FUNCTIONS, "idx_dcline"):
            self.define_indices(indices[1] or indices[2], indices[3])
        elif (toggle := TOGGLE.fullmatch(text)) and toggle[1] == self.struct:
            self.has_lines_off = toggle[2].lower() == "off"
        elif assignment := ASSIGNMENT.fullmatch(text):
            self.assign(*assignment.groups())
            self.lines[assignment[1]] = line
        else:
            raise NotUnderstood("it is no assignment")

    def is_running(self) -> bool:
        return all(branch == "running" for branch in self.branches)

    def follow(self, keyword: str, rest: str) -> None:
        if keyword in ("for", "while", "switch", "try", "function"):
            raise NotUnderstood(f"`{keyword}` is not worked out")
        if rest and keyword not in ("if", "elseif"):
            raise NotUnderstood(f"`{keyword}` needs a line of its own")
        if keyword == "return":
            self.has_returned = self.is_running()
        elif keyword.startswith("end"):
            self.branches = self.branches[:-1]
        else:
            if keyword == "if":
                self.branches.append("waiting" if self.is_running() else "done")
            if not self.branches:
                raise NotUnderstood("no `if` comes before it")
            if self.branches[-1] != "waiting":
                self.branches[-1] = "done"
            elif keyword == "else" or self.is_true(rest):
                self.branches[-1] = "running"

    def is_true(self, condition: str) -> bool:
        value = numbers(evaluate(condition, self.variables))
        return bool(value.size and value.all())

    def define(self, values: dict[str, int]) -> None:
        self.variables |= {name: np.array([[float(value)]]) for name, value in values.items()}

    def define_indices(self, names: str, function: str) -> None:
        """As in MATLAB, the names take the function's results in order, whatever they are called."""
        if function == "idx_dcline":
            self.define({f"{names}.{column}": number for number, column in enumerate(COLUMNS["dcline"], 1)})
        else:
            pairs = zip(names.replace(",", " ").split(), INDEX_FUNCTIONS[function], strict=False)
            self.define({name: NAMED_NUMBERS[result] for name, result in pairs})

    def assign(self, name: str, subscripts: str | None, expression: str) -> None:
        value = evaluate(expression, self.variables)
        if name == self.struct or any(other.startswith(f"{name}.") for other in self.variables):
            raise NotUnderstood("it replaces a whole struct")
        if subscripts:
            array = as_array(self.variables.get(name, np.zeros((0, 0))))
            chosen = positions(subscripts, array.shape, self.variables)
            is_deletion = re.fullmatch(r"\[\s*\]", expression)
            value = _without(array, chosen) if is_deletion else _with_part(array, chosen, as_array(value))
        self.variables[name] = value
        check_cells(sum(each.size for each in self.variables.values() if isinstance(each, np.ndarray)))


def _without(array: np.ndarray, chosen: list[np.ndarray]) -> np.ndarray:
    """`array(rows, :) = []`, or the same for columns."""
    if len(chosen) == 2:
        for axis in (0, 1):
            if np.array_equal(chosen[1 - axis], np.arange(array.shape[1 - axis])):
                return np.delete(array, chosen[axis], axis)
    raise NotUnderstood("only whole rows or columns can be deleted")


def _with_part(array: np.ndarray, chosen: list[np.ndarray], part: np.ndarray) -> np.ndarray:
    """`array(chosen) = part`. With two subscripts, the array grows to hold them."""
    if not array.dtype == part.dtype == bool:  # A mask stays one only while it is given true or false.
        array = numbers(array)
    if len(chosen) == 1:
        flat = array.flatten(order="F")
        flat[chosen[0]] = part.ravel(order="F")
        return flat.reshape(array.shape, order="F")
    shape = [each.size for each in chosen]
    if part.size != 1:
        if [size for size in part.shape if size != 1] != [size for size in shape if size != 1]:
            raise NotUnderstood(
                f"it puts {part.shape[0]} by {part.shape[1]} numbers in {shape[0]} by {shape[1]}"
            )
        part = part.reshape(shape)
    sizes = np.maximum(array.shape, [each.max(initial=-1) + 1 for each in chosen])
    check_cells(*np.maximum(sizes, shape))
    grown = np.pad(array, [(0, more) for more in sizes - array.shape])
    grown[np.ix_(*chosen)] = part
    return grown
