"""Reading NIST's Statistical Reference Datasets, which live outside the repository."""

import os
from pathlib import Path

import numpy as np
import pytest

FOLDER = Path(os.environ.get("NIST_STRD", Path(__file__).parents[2] / "shared" / "nist"))
HEADER_LINES = 60


def read(kind, name):
    """The header's lines and the data, response first. Skips the test if the file is absent."""
    path = FOLDER / kind / f"{name}.dat"
    if not path.exists():
        reason = "the NIST reference datasets are absent; set NIST_STRD to their folder"
        if os.environ.get("REQUIRE_NIST"):
            pytest.fail(reason)
        pytest.skip(reason)
    lines = path.read_text().splitlines()
    return lines[:HEADER_LINES], np.loadtxt(lines[HEADER_LINES:])


def digits(got, certified):
    """The correct digits of the worst value; absolute where the certified value is zero."""
    got, certified = np.asarray(got, float), np.asarray(certified, float)
    error = np.max(np.abs(got - certified) / np.where(certified == 0, 1, np.abs(certified)))
    return 0.0 if np.isnan(error) else -np.log10(max(error, 1e-16))
