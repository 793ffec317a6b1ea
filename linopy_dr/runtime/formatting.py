"""Numbers and tables as text, for the terminal and for reports."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple


class Table(NamedTuple):
    """The first `left` columns are text, and the rest numbers."""

    title: str
    header: list[str]
    rows: list[list[str]]
    left: int = 1


def number(value: Any, decimals: int = 2) -> str:
    return (
        "-" if value is None or math.isnan(value) else f"{round(float(value), decimals) + 0.0:,.{decimals}f}"
    )


def percent(value: Any, decimals: int = 2) -> str:
    return "-" if value is None or math.isnan(value) else f"{number(100 * float(value), decimals)}%"


def money(value: float, up: bool = False) -> str:
    """Whole dollars, unless that would hide much of the amount. A bound is rounded up, to stay one."""
    decimals = 0 if abs(value) >= 1000 else 2
    value = math.ceil(value * 10**decimals - 1e-6) / 10**decimals if up else round(value, decimals)
    return f"{'-' if value < 0 else ''}${number(abs(value), decimals)}"


def exact(value: float, decimals: int) -> str:
    """With the usual decimals, or more where the ticks are finer."""
    return number(value, next((d for d in range(decimals, 9) if abs(round(value, d) - value) < 1e-10), 9))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: Sequence[str], most: int = 6) -> str:
    """'a, b and c', with a count in place of those beyond the most."""
    *first, last = names if len(names) <= most else [*names[: most - 1], f"{len(names) - most + 1:,} more"]
    return f"{', '.join(first)} and {last}" if first else last


def shown_gap(profit: float, bound: float) -> float:
    """The one gap that a person is shown: from what the written stacks earn to the bound."""
    return max(bound - profit, 0) / max(abs(bound), 1)


def policy_name(policy: str) -> str:
    if policy.startswith("stochastic_"):
        return "Stochastic, sample of {}, draw {}".format(*policy.split("_")[1:])
    return policy.replace("_", " ").capitalize()
