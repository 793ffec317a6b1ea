"""Write a GDX file's sets and parameters to standard output, pickled.

This runs as a script in a process of its own, because the native reader can crash on a damaged file.
"""

import pickle
import sys

import numpy as np
from polars_gdx import Reader


def dump(path: str) -> None:
    symbols = {}
    with Reader(path) as reader:
        labels = reader.uel_table()
        for name, kind, dimension, count, _, _ in reader.symbols():
            if kind not in ("Set", "Parameter"):
                continue
            keys = np.zeros((count, dimension), dtype=np.int32)
            values = np.ones(count)
            if count:
                names = [f"key{position}" for position in range(dimension)]
                batch = reader.read_arrow(
                    name, key_names=names, value_field=None, key_filter=None, n_rows=None, threads=None
                )
                if len(batch) != count:
                    raise RuntimeError(f"{name} has {len(batch)} of its {count} records")
                for position in range(dimension):
                    keys[:, position] = batch.column(position).indices.to_numpy()
                if kind == "Parameter":
                    values = batch.column(dimension).to_numpy(zero_copy_only=False)
            symbols[name] = (keys, values)
    pickle.dump((labels, symbols), sys.stdout.buffer)


if __name__ == "__main__":
    dump(sys.argv[1])
