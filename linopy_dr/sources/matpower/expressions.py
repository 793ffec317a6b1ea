"""The values of MATLAB expressions, by recursive descent over a listed subset of the language.

A value is a two-dimensional array, a text, or a list of texts. No function but those listed here can be
called, so a file can do nothing but compute numbers.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np

Value = np.ndarray | str | list[str]

MAX_CELLS = 20_000_000  # in one array: ten times the largest matrix of MATPOWER's own cases
TEXT = r"""'(?:[^'\n]|'')*'|"[^"\n]*\""""
NAME = r"[A-Za-z]\w*(?:\.[A-Za-z]\w*)*"
# A quote right after a name or a bracket is a transpose, and starts no text.
TOKEN = re.compile(
    rf"""(?P<space>[ \t]*)(?:
    (?P<number>(?:\d+(?:\.(?![*/^'])\d*)?|\.\d+)(?:[eE][-+]?\d+)?(?![\w]|\.\d))
    |(?P<name>{NAME})
    |(?P<text>(?<![\w.)\]}}'])(?:{TEXT}))
    |(?P<sign>\.[*/^']|[<>=~]=|&&|\|\||\S|\n))""",
    re.VERBOSE,
)
PLAIN_MATRIX = re.compile(r"\[(?:[-+.\deE\s,;]+|Inf|NaN)*+\]")
TEXTS = re.compile(rf"\{{(?:{TEXT}|[^{{}}'\"])*+\}}|\[\s*(?:(?:{TEXT})[\s;]*)++\]")
NESTING = {"(": 1, "[": 1, ")": -1, "]": -1}

# From the loosest to the tightest. Ranges come between the last comparison and the first sum.
LOGIC = [["||"], ["&&"], ["|"], ["&"], ["<", "<=", ">", ">=", "==", "~="]]
ARITHMETIC = [["+", "-"], ["*", "/", ".*", "./"]]
OPERATORS: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(["||", "|"], np.logical_or),
    **dict.fromkeys(["&&", "&"], np.logical_and),
    **dict.fromkeys(["*", ".*"], np.multiply),
    **dict.fromkeys(["/", "./"], np.divide),
    **dict.fromkeys(["^", ".^"], np.power),
    **{"+": np.add, "-": np.subtract, "==": np.equal, "~=": np.not_equal},
    **{"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal},
}
CONSTANTS = {"pi": np.pi, "true": True, "false": False}
CONSTANTS |= {name: float(name) for name in ("Inf", "inf", "NaN", "nan")}


class NotUnderstood(Exception):
    """What is wrong with a statement, to follow its place in a message."""


def check_cells(*shape: float) -> None:
    if not np.prod(shape, dtype=float) <= MAX_CELLS:
        raise NotUnderstood(f"it makes an array of more than {MAX_CELLS:,} numbers")


def as_array(value: Value) -> np.ndarray:
    """Unlike `numbers`, this keeps true and false, which as subscripts choose by position."""
    if not isinstance(value, np.ndarray):
        raise NotUnderstood("it computes with text")
    return value


def numbers(value: Value) -> np.ndarray:
    return as_array(value).astype(float)


def _whole(value: Value, least: int) -> np.ndarray:
    given = numbers(value).ravel(order="F")
    if not ((given >= least) & (given <= MAX_CELLS) & (given == given.round())).all():
        raise NotUnderstood(f"an index or a size is not a whole number from {least} to {MAX_CELLS:,}")
    return given.astype(int)


def _reduced(function: Callable[..., Any], array: np.ndarray) -> np.ndarray:
    """Along a row, or down each column."""
    return np.asarray(function(array, axis=1 if len(array) == 1 else 0, keepdims=True))


def _extreme(function: np.ufunc, first: np.ndarray, second: np.ndarray | None = None) -> np.ndarray:
    if second is None:
        return _reduced(function.reduce, first)
    check_cells(*np.broadcast_shapes(first.shape, second.shape))
    return np.asarray(function(first, second))


def _filled(value: float, *sizes: np.ndarray) -> np.ndarray:
    shape = np.concatenate([_whole(size, 0) for size in sizes])
    rows, columns = shape if shape.size > 1 else shape.repeat(2)
    check_cells(rows, columns)
    return np.full((rows, columns), value)


def _find(array: np.ndarray) -> np.ndarray:
    found = np.flatnonzero(array.ravel(order="F")) + 1
    return found[None] if len(array) == 1 else found[:, None]


def _of_one(function: np.ufunc) -> Callable[..., Any]:
    """NumPy would take a second argument as the place for the result."""
    return lambda array: function(array)


FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{
        name: _of_one(getattr(np, name))
        for name in ("abs", "sqrt", "exp", "log", "sin", "cos", "tan", "floor", "ceil", "isinf", "isnan")
    },
    **{f"a{name}": _of_one(getattr(np, f"arc{name}")) for name in ("sin", "cos", "tan")},
    **{name: partial(_reduced, getattr(np, name)) for name in ("sum", "any", "all")},
    "round": lambda array: np.trunc(array + np.copysign(0.5, array)),
    "min": partial(_extreme, np.fmin),
    "max": partial(_extreme, np.fmax),
    "zeros": partial(_filled, 0.0),
    "ones": partial(_filled, 1.0),
    "find": _find,
    "size": lambda array, axis=None: array.shape if axis is None else array.shape[_whole(axis, 1).item() - 1],
    "numel": lambda array: array.size,
    "length": lambda array: max(array.shape) if array.size else 0,
    "isempty": lambda array: array.size == 0,
}


def evaluate(text: str, variables: Mapping[str, Value]) -> Value:
    if TEXTS.fullmatch(text):
        return [each.strip("'\"") for each in re.findall(rf"{TEXT}|[^\s,;]+", text[1:-1])]
    if PLAIN_MATRIX.fullmatch(text):
        # Most of a file is plain numbers, which are read many times faster this way.
        with suppress(ValueError):
            rows = [row.split() for row in re.split(r"[;\n]", text[1:-1].replace(",", " "))]
            return _stacked([np.array([row], float) for row in rows if row])
    parser = _Parser(text, variables)
    value = parser.expression()
    parser.expect("")
    return value


def positions(text: str, shape: tuple[int, ...], variables: Mapping[str, Value]) -> list[np.ndarray]:
    """What the subscripts in `text`, as "(1, :)", choose of an array: positions from zero, for each."""
    parser = _Parser(text, variables)
    chosen = parser.subscripts(shape)
    parser.expect("")
    return [_from_zero(each) for each in chosen]


def _from_zero(subscript: np.ndarray) -> np.ndarray:
    return np.flatnonzero(subscript.ravel(order="F")) if subscript.dtype == bool else _whole(subscript, 1) - 1


def _stacked(rows: list[np.ndarray]) -> np.ndarray:
    widths = [row.shape[1] for row in rows]
    if len(set(widths)) > 1:
        usual = max(set(widths), key=lambda width: (widths.count(width), width))
        odd = next(row for row, width in enumerate(widths) if width != usual)
        raise NotUnderstood(f"row {odd + 1} has {widths[odd]} numbers, not {usual}")
    return np.vstack(rows) if rows else np.zeros((0, 0))


def _apply(operator: str, first: Value, second: Value) -> np.ndarray:
    left, right = numbers(first), numbers(second)
    is_matrix_algebra = {
        "*": left.size != 1 and right.size != 1,
        "/": right.size != 1,
        "^": left.size != 1 or right.size != 1,
    }
    if is_matrix_algebra.get(operator):
        raise NotUnderstood(f"{operator} is worked out for single numbers only, and .{operator} for arrays")
    if operator in ("&&", "||") and not left.size == right.size == 1:
        raise NotUnderstood(f"{operator} is worked out for single numbers only, and {operator[0]} for arrays")
    check_cells(*np.broadcast_shapes(left.shape, right.shape))
    return np.asarray(OPERATORS[operator](left, right))


class _Token(NamedTuple):
    kind: str | None
    word: str
    follows_space: bool


class _Parser:
    """Each method reads one level of the grammar, and returns its value."""

    def __init__(self, text: str, variables: Mapping[str, Value]) -> None:
        found = TOKEN.finditer(text)
        self.tokens = [_Token(each.lastgroup, each[0].lstrip(" \t"), bool(each["space"])) for each in found]
        self.tokens += [_Token(None, "", False)] * 2
        self.at = 0
        self.variables = variables
        self.in_matrix = False
        self.end: int | None = None  # what `end` means in the subscript that is being read

    def take(self, *words: str) -> str | None:
        word = self.tokens[self.at].word
        if word not in words:
            return None
        self.at += 1
        return word

    def expect(self, word: str) -> None:
        if self.take(word) is None:
            raise NotUnderstood(f"{self.tokens[self.at].word[:20] or 'its end'!r} is not understood there")

    def starts_element(self) -> bool:
        """Between brackets, spaces count: [1 -2] has two elements, and [1 - 2] one."""
        this, following = self.tokens[self.at : self.at + 2]
        is_signed = this.word in ("+", "-") and not following.follows_space
        return self.in_matrix and this.follows_space and (is_signed or this.word == "(")

    def expression(self) -> Value:
        return self.operations(LOGIC, self.range)

    def operations(self, levels: list[list[str]], operand: Callable[[], Value]) -> Value:
        if not levels:
            return operand()
        value = self.operations(levels[1:], operand)
        while not self.starts_element() and (operator := self.take(*levels[0])):
            value = _apply(operator, value, self.operations(levels[1:], operand))
        return value

    def range(self) -> Value:
        parts = [self.operations(ARITHMETIC, self.factor)]
        while len(parts) < 3 and self.take(":"):
            parts.append(self.operations(ARITHMETIC, self.factor))
        if len(parts) == 1:
            return parts[0]
        first, *steps, last = (numbers(part).item() for part in parts)
        step = steps[0] if steps else 1.0
        count = max(np.floor(round((last - first) / step, 10)) + 1, 0) if step else 0
        check_cells(count)
        return first + step * np.arange(count)[None]

    def factor(self) -> Value:
        return self.signed(self.power)

    def signed(self, operand: Callable[[], Value]) -> Value:
        if not (sign := self.take("+", "-", "~")):
            return operand()
        value = numbers(self.signed(operand))
        return {"+": value, "-": -value, "~": value == 0}[sign]

    def power(self) -> Value:
        value = self.atom()
        while operator := self.take("^", ".^", "'", ".'"):
            is_power = operator.endswith("^")
            value = _apply(operator, value, self.signed(self.atom)) if is_power else as_array(value).T
        return value

    def atom(self) -> Value:
        token = self.tokens[self.at]
        if self.take("("):
            (value,) = self.arguments()
            return value
        if self.take("["):
            return self.matrix()
        if token.kind not in ("number", "text", "name"):
            self.expect("a value")
        self.at += 1
        if token.kind == "number":
            return np.array([[float(token.word)]])
        return token.word[1:-1] if token.kind == "text" else self.named(token.word)

    def named(self, name: str) -> Value:
        has_brackets = self.tokens[self.at].word == "(" and not self.starts_element()
        if name in self.variables:
            return self.part_of(as_array(self.variables[name])) if has_brackets else self.variables[name]
        if name == "end" and self.end is not None:
            return np.array([[float(self.end)]])
        if name in CONSTANTS:
            return np.array([[CONSTANTS[name]]])
        if name not in FUNCTIONS or not has_brackets:
            raise NotUnderstood(f"{name[:40]!r} is neither set above nor a function that is worked out")
        self.expect("(")
        return np.atleast_2d(FUNCTIONS[name](*map(numbers, self.arguments())))

    def arguments(self, sizes: Sequence[int] = ()) -> list[Value]:
        """From after an opening bracket to after its closing one. Subscripts need their axes' `sizes`."""
        outside, self.in_matrix = self.in_matrix, False
        outer_end = self.end
        values: list[Value] = []
        while not values or self.take(","):
            if sizes:
                self.end = sizes[len(values)]
            is_all = sizes and self.take(":")
            values.append(np.arange(1.0, sizes[len(values)] + 1)[:, None] if is_all else self.expression())
        self.expect(")")
        self.in_matrix, self.end = outside, outer_end
        return values

    def subscripts(self, shape: tuple[int, ...]) -> list[np.ndarray]:
        self.expect("(")
        sizes = shape if self.has_second_argument() else [int(np.prod(shape))]
        return [as_array(each) for each in self.arguments(sizes)]

    def has_second_argument(self) -> bool:
        depth, at = 0, self.at
        while (word := self.tokens[at].word) and (depth or word not in (",", ")")):
            depth += NESTING.get(word, 0)
            at += 1
        return word == ","

    def part_of(self, array: np.ndarray) -> np.ndarray:
        is_flattened = [token.word for token in self.tokens[self.at : self.at + 3]] == ["(", ":", ")"]
        subscripts = self.subscripts(array.shape)
        chosen = [_from_zero(each) for each in subscripts]
        check_cells(*map(len, chosen))
        if len(chosen) == 2:
            return array[np.ix_(*chosen)]
        # With one subscript, a vector keeps its direction, and anything else takes that of the subscript.
        values, like = array.ravel(order="F")[chosen[0]], subscripts[0]
        if 1 not in like.shape and like.dtype != bool:
            return values.reshape(like.shape, order="F")
        if 1 in array.shape and array.size > 1 and not is_flattened:
            like = array
        return values[None] if len(like) == 1 else values[:, None]

    def matrix(self) -> np.ndarray:
        outside, self.in_matrix = self.in_matrix, True
        rows: list[list[np.ndarray]] = [[]]
        cells = 0
        while not self.take("]"):
            if self.take(";", "\n"):
                rows.append([])
            elif not self.take(",") and (element := as_array(self.expression())).size:
                rows[-1].append(element)
                check_cells(cells := cells + element.size)
        self.in_matrix = outside
        return _stacked([np.hstack(row) for row in rows if row])
