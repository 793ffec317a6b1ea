"""Digests of the model files as we wrote them, which tell an edit from a copy.

`releases` has each file and function that a release's `init` wrote. `bundled` has today's market files.
After changing those, or pinning a release, run `python -m linopy_dr.market.known_files` in a checkout.
"""

import json
from functools import cache
from pathlib import Path
from typing import Any

from linopy_dr import HOME
from linopy_dr.market.outline import digest, outline

BUNDLED = HOME / "models"
ROOMS = ("blocks", "mip")
TABLE = Path(__file__).with_suffix(".json")


@cache
def known() -> dict[str, Any]:
    return json.loads(TABLE.read_text(encoding="utf-8"))


def released(name: str) -> set[str]:
    """Every release's digest of a file ("market") or a function ("market.build")."""
    return {digests[name] for digests in known()["releases"].values() if name in digests}


def market_files() -> list[Path]:
    return [BUNDLED / "market.py", *sorted((BUNDLED / "blocks").glob("[!_]*.py"))]


def afresh(releases: Path) -> dict[str, Any]:
    """The table as it should be, given the folder in which releases are pinned."""
    table: dict[str, dict[str, str]] = {}
    for folder in sorted(releases.glob("*/init/models")):
        digests = table[folder.parents[1].name] = {}
        for file in sorted(folder.rglob("[!_]*.py")):
            digests[file.stem] = digest(file.read_bytes())
            for name, definition in outline(file, ROOMS).items():
                if definition.text:
                    digests[f"{file.stem}.{name}"] = digest(definition.text.encode())
    return {"bundled": {file.stem: digest(file.read_bytes()) for file in market_files()}, "releases": table}


if __name__ == "__main__":
    TABLE.write_bytes(json.dumps(afresh(HOME / "tests" / "releases"), indent=1).encode() + b"\n")
