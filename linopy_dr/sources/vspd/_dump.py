"""Write a GDX file's sets and parameters to standard output, pickled.

This runs as a script in a process of its own, because the native reader can crash on a damaged file.
Standard input has the other arguments of `dump`, pickled.
"""

import pickle
import sys

import numpy as np
from polars_gdx import Reader


def dump(path: str, limits: tuple[int, int], names: list[str] | None, kept: list[list[str]]) -> None:
    """The named symbols' records whose first keys are among `kept`.

    With no names, every symbol; but of a file with over `limits[0]` records, none with over `limits[1]`.
    """
    symbols, unread = {}, {}
    with Reader(path) as reader:
        labels = reader.uel_table()
        listed = [symbol[:4] for symbol in reader.symbols() if symbol[1] in ("Set", "Parameter")]
        is_large = sum(count for *_, count in listed) > limits[0]
        for name, kind, dimension, count in listed:
            if names is None and is_large and count > limits[1]:
                unread[name] = dimension
            elif names is None or name in names:
                symbols[name] = _records(reader, name, kind, dimension, count, kept)
    pickle.dump((labels, symbols, unread), sys.stdout.buffer)


def _records(
    reader: Reader, name: str, kind: str, dimension: int, count: int, kept: list[list[str]]
) -> tuple[np.ndarray, np.ndarray]:
    if not count:
        return np.zeros((0, dimension), dtype=np.int32), np.zeros(0)
    batch = reader.read_arrow(
        name,
        key_names=[f"key{position}" for position in range(dimension)],
        value_field=None,
        key_filter=list(enumerate(kept[:dimension])) or None,
        n_rows=None,
        threads=None,
    )
    if len(batch) != count and not kept:
        raise RuntimeError(f"{name} has {len(batch)} of its {count} records")
    keys = np.zeros((len(batch), dimension), dtype=np.int32)
    for position in range(dimension):
        keys[:, position] = batch.column(position).indices.to_numpy()
    is_set = kind == "Set"
    return keys, np.ones(len(batch)) if is_set else batch.column(dimension).to_numpy(zero_copy_only=False)


if __name__ == "__main__":
    dump(sys.argv[1], *pickle.load(sys.stdin.buffer))
