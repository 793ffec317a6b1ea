"""What the user asks of a formulation."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

DEFAULT_MARGIN = 1e-4


class _Unstated(float):
    """A default that can be told from the same number given by the user."""


DEFAULT_TIME_LIMIT: float = _Unstated(300)
SECONDS_PER_PERIOD = 12.0  # A long day's default: 48 periods fit in ten minutes.


@dataclass(frozen=True)
class Options:
    formulation: str = "price-map"
    solver: str = "highs"
    time_limit: float = 300.0
    gap: float = 0.0005
    monotone: bool = True
    as_published: bool = False
    triangle: bool = False
    precision: float | None = None
    solver_options: dict[str, Any] = field(default_factory=dict)
    write_model: Path | None = None
    margin: float | None = None
    cache: bool = True

    @property
    def margin_allowed(self) -> float:
        """By default, what the search leaves unspent of the gap."""
        return min(DEFAULT_MARGIN, self.gap / 5) if self.margin is None else self.margin
