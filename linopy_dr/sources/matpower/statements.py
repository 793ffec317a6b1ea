"""Split the text of a `.m` file into its statements, which nothing here runs."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from linopy_dr.errors import InputError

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
CLOSERS = {"(": ")", "[": "]", "{": "}"}


@dataclass(frozen=True)
class Statement:
    """Without its comments, and with continued lines joined."""

    line: int
    text: str


def statements(text: str, source: str) -> Iterator[Statement]:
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
                yield Statement(first, "".join(parts).strip())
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
        raise InputError(
            f"{source}: {f'the statement on line {first}' if parts else 'a block comment'} never ends, "
            "so the file is cut off or damaged. Get a whole copy."
        )
