import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import nrstats_accessors as nr
from tests import nist


@pytest.mark.parametrize(
    ("convention", "skew", "kurt"),
    [
        ("nr", 0.903520812, -1.117052270),
        ("pandas", 1.882335026, 3.768423313),
        ("scipy", 1.262708722, -0.057894172),
    ],
)
def test_known_values(convention, skew, kurt):
    result = pd.Series([1, 2, 3, 4, 12]).nr.moments(convention=convention)
    assert_allclose(result[["adev", "skew", "kurt"]], [3.04, skew, kurt], atol=1e-9)


@pytest.mark.parametrize("n", [5, 1000, 700_000])
def test_agrees_with_scipy_and_pandas(n):
    rng = np.random.default_rng(n)
    series = pd.Series(np.sort(rng.gamma(2, size=n))).mask(np.arange(n) % 7 == 2)
    x = series.dropna().to_numpy()
    expected = [x.size, x.mean(), np.abs(x - x.mean()).mean(), x.std(ddof=1), x.var(ddof=1)]
    expected += [stats.sem(x), stats.skew(x), stats.kurtosis(x)]
    expected += [np.sqrt(6 / x.size), np.sqrt(24 / x.size)]
    assert_allclose(series.nr.moments(convention="scipy"), expected, 1e-11)
    shape = series.nr.moments(convention="pandas")[["skew", "kurt"]]
    assert_allclose(shape, [series.skew(), series.kurt()], 1e-10)


@pytest.mark.parametrize("n", [50, 400_000])
@pytest.mark.parametrize(("scale", "offset"), [(1e-170, 0), (1e170, 0), (1e305, 0), (1, 1e14)])
def test_any_scale_and_offset(n, scale, offset):
    series = pd.Series(np.random.default_rng(0).poisson(20, n))
    plain, moved = series.nr.moments(), (series * scale + offset).nr.moments()
    assert_allclose(moved[["adev", "std"]] / scale, plain[["adev", "std"]], 1e-12)
    assert_allclose(moved[["skew", "kurt"]], plain[["skew", "kurt"]], 1e-11)


@pytest.mark.filterwarnings("ignore::nrstats_accessors.DataWarning")
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_long_columns_read_in_place_equal_the_general_route(dtype):
    rng = np.random.default_rng(1)
    noise, row = rng.normal(size=600_000), np.arange(600_000)
    columns = {
        "ties": noise.round(),
        "first is a spike": np.where(row == 0, 1e9, noise),
        "mostly missing": np.where(row < 400_000, np.nan, noise),
        "nearly equal": 1 + (noise > 0) * np.finfo(dtype).eps,
        "zero, then tiny": np.where(row < 300_000, 0, noise * 1e-30),
        "constant": np.full(row.size, 0.1),
        "infinite": np.where(row == 5, np.inf, noise),
        "empty": np.full(row.size, np.nan),
    }
    frame = pd.DataFrame(columns, dtype=dtype)
    one_group = frame.nr.groupby(np.zeros(row.size, int)).moments()
    assert_allclose(frame.nr.moments(), one_group, rtol=1e-9)


@pytest.mark.parametrize(
    ("name", "std_digits"),
    [
        *[(name, 14.5) for name in ("Lew", "Lottery", "NumAcc1", "NumAcc2", "PiDigits")],
        *[("Mavro", 13), ("Michelso", 13.5), ("NumAcc3", 9), ("NumAcc4", 8)],
    ],
)
def test_nist_univariate(name, std_digits):
    header, values = nist.read("univariate", name)
    text = "\n".join(header)
    mean, std = (float(re.search(rf"\b{key}:\s+(\S+)", text)[1]) for key in ("ybar", "s"))
    result = pd.Series(values).nr.moments()
    assert nist.digits(result["mean"], mean) >= 14.5
    assert nist.digits(result["std"], std) >= std_digits


@pytest.mark.parametrize(
    ("values", "cause", "still_known"),
    [
        ([0.1] * 3, "no variation", {"n": 3, "mean": 0.1, "adev": 0, "std": 0, "var": 0, "sem": 0}),
        ([2.0], "too few points", {"n": 1, "mean": 2, "adev": 0}),
        ([], "too few points", {"n": 0}),
        ([1, 2, np.inf], "infinite values", {"n": 3}),
    ],
)
def test_data_that_cannot_answer(values, cause, still_known):
    with pytest.warns(nr.DataWarning, match=cause):
        result = pd.Series(values, dtype=float).nr.moments()
    assert result.dropna().to_dict() == still_known
