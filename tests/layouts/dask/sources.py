"""One table, cut at given rows, in each of the ways that Dask comes by its partitions."""

import itertools

import dask.dataframe as dd
import numpy as np
import pandas as pd

ROWS = 36


def example_table():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(ROWS, 2)), columns=["x", "y"])
    frame.loc[[3, 12], "x"] = np.nan
    return frame.assign(
        t=np.arange(ROWS) + rng.uniform(0, 0.5, ROWS),
        s=rng.uniform(0.5, 1.5, ROWS),
        k=rng.integers(2, size=ROWS),
        name=rng.choice(["a", "b"], ROWS),
    )


def _parts(ends):
    frame = example_table()
    return [frame[a:b].reset_index(drop=True) for a, b in itertools.pairwise([0, *ends, ROWS])]


def _known(ends, folder):
    divisions = sorted({0, *(end for end in ends if end < ROWS), ROWS - 1})
    return dd.from_pandas(example_table(), npartitions=1).repartition(divisions=divisions)


def _repeated(ends, folder):
    frame = example_table().set_axis(np.arange(ROWS) // 3)
    return dd.from_pandas(frame, npartitions=len(ends) + 1)


def _unsorted(ends, folder):
    frame = example_table().set_axis(np.arange(ROWS) % 4)
    return dd.from_pandas(frame, npartitions=len(ends) + 1, sort=False)


def _csv(ends, folder):
    folder.mkdir()
    for number, part in enumerate(_parts(ends)):
        part.to_csv(folder / f"{number}.csv", index=False)
    return dd.read_csv(folder / "*.csv", dtype=dict(example_table().dtypes))


def _parquet(ends, folder):
    folder.mkdir()
    for number, part in enumerate(_parts(ends)):
        part.astype({"name": "string"}).to_parquet(folder / f"{number}.parquet", index=False)
    return dd.read_parquet(folder)


SOURCES = {
    "known": _known,
    "repeated": _repeated,
    "unsorted": _unsorted,
    "csv": _csv,
    "parquet": _parquet,
}
