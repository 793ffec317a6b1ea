"""Model folders from releases 0.1.0 and 0.2.0, which declare no version.

Their `init` copied every model file, and most users edited one or two. The other copies give way to today's
files, so that such a folder reads all that a case can now hold.
"""

from collections.abc import Mapping
from pathlib import Path

from linopy_dr.runtime.syntax import file_digest

# The code that those releases wrote, in order, whatever comments it has gained since. This table is final.
RELEASED = {
    "big_m": "061203175765",
    "bilevel": "9a013584a62f e15a3ea4637d",
    "bilinear": "d10a5aa90d7f 0abd59b4a16a",
    "consumer": "9ec8b09a49f9 fe843dcde9f5",
    "full_market": "4d09d94067e1 a8606b8c2a3b",
    "indicator": "e3b23bd6b84e",
    "losses": "3ca3e2723321 5d3cfd627c9d",
    "market": "72a14cc27907 ae646342294f",
    "monotonicity": "b357b3459891",
    "penalties": "5b088f4ef54a",
    "piecewise": "6c8e9b0f68f1",
    "post_solve": "a0f7ba083a80",
    "pricing_nodes": "219393f09ccd",
    "ramps": "57d11216e3aa 8f2f21e7eb67",
    "reserve_classes": "a2b6df46f7c4",
    "risks": "62f883938c9a d13f57099c33",
    "scarcity": "8dd2e52e8c62",
    "security": "7b194594399f",
    "sharing": "ceb626e7ae88",
    "shortfalls": "6733feb9bc92",
    "sos": "2dd0e895b0f2",
    "strengthened": "2672b490c316",
    "strong_duality": "15643dfb4511",
    "terms": "f538ed32a238",
    "tranches": "730337811668 16229a9e8a74",
}
# If the first file is edited, 0.1.0's copy of the second stays. Today's needs more of the first than it had.
KEPT_TOGETHER = [("bilevel", "bilinear"), ("tranches", "full_market")]
# Today's files keep what only an old file calls.
OLD_ENTRIES = [("losses", "invented")]


def released_copies(files: Mapping[str, Path]) -> set[str]:
    """The names of the files whose code is still as a release wrote it."""
    return {name for name, file in files.items() if file_digest(file) in RELEASED.get(name, "").split()}


def superseded(files: Mapping[str, Path]) -> set[str]:
    """The names of the copies for which today's files stand in."""
    copies = released_copies(files)
    kept = {"consumer"}  # The user's other files may call anything in it.
    for callee, caller in KEPT_TOGETHER:
        is_first_release = caller in copies and file_digest(files[caller]) == RELEASED[caller].split()[0]
        if is_first_release and callee in files.keys() - copies:
            kept.add(caller)
    return copies - kept
