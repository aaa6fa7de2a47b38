"""What the tests that start a process of their own share. The fixtures are in `conftest`."""

import os
from pathlib import Path

import pytest

import nrstats_accessors as nr

ROOT = Path(__file__).parent.parent
PACKAGE = Path(nr.__file__).parent
HANG_SECONDS = 300  # Only so that a deadlock ends the test.
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and terminals")

PRELUDE = """
import os, sys
import numpy as np, pandas as pd
import nrstats_accessors as nr
nr.set_options(compile="always")

def spearman_by_group(seed):
    rng = np.random.default_rng(seed)
    df = pd.DataFrame(rng.normal(size=(150_000, 2)))
    with nr.set_options(threads=2):
        return df.nr.groupby(rng.integers(50, size=len(df))).spearman(0, 1).r.tolist()
"""


def output(process):
    out, err = process.communicate(timeout=HANG_SECONDS)
    assert process.returncode == 0, err
    assert not err
    return out.strip()
