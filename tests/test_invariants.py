"""What must not change an answer, for every method in the table."""

from dataclasses import replace
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import nrstats_accessors as nr
from tests.methods import METHODS, example_frame

pytestmark = pytest.mark.filterwarnings("ignore::nrstats_accessors.DataWarning")
quick = settings(
    derandomize=True, database=None, deadline=None, max_examples=5, phases=[Phase.generate]
)

MEASURED = ["value", "other"]
SEEDS = st.integers(0, 2**32 - 1)


@st.composite
def frames(draw):
    """Measurements are multiples of a power of two, so that they shift and scale exactly."""
    frame = example_frame(draw(SEEDS), rows=draw(st.integers(12, 150)))
    step = draw(st.sampled_from([1 / 16, 1 / 2]))
    frame[MEASURED] = (frame[MEASURED] / step).round() * step
    return frame


def for_each(keep=lambda method: True):
    return pytest.mark.parametrize("method", list(filter(keep, METHODS)), ids=str)


def as_fields(result):
    if isinstance(result, xr.DataArray) or (type(result) is pd.Series):
        return {"value": np.asarray(result, float)}
    return {name: np.asarray(result[name], float) for name in result.keys()}  # noqa: SIM118


def answer(method, frame):
    return as_fields(method.call(frame[method.column].nr, frame.get))


def assert_same(got, wanted, rtol, names=None):
    assert list(got) == list(wanted)
    for name in wanted if names is None else names:
        np.testing.assert_allclose(got[name], wanted[name], rtol, atol=rtol, err_msg=name)


def is_statistic(method):
    return not method.per_row


def draws_rows(method):
    return method.options.get("method") == "permutation"


@for_each(is_statistic)
@quick
@given(frames(), SEEDS)
def test_row_order(method, frame, seed):
    wanted = answer(method, frame)
    names = [name for name in wanted if not (draws_rows(method) and name == "pvalue")]
    shuffled = frame.sample(frac=1, random_state=seed)
    assert_same(answer(method, shuffled), wanted, method.rtol, names)


@for_each(lambda method: is_statistic(method) and not (method.in_time or method.has_subjects))
@quick
@given(frames(), SEEDS)
def test_inserted_gaps(method, frame, seed):
    gaps = frame.sample(7, random_state=seed).assign(**{method.column: np.nan})
    if "second" in method.operands:
        gaps[method.operands["second"]] = np.nan
    padded = pd.concat([frame, gaps]).sort_index(kind="stable")
    assert_same(answer(method, padded), answer(method, frame), method.rtol)


def has_no_scale_of_its_own(method):
    fixed = {"func", "model"} & set(method.options)
    fixed_distribution = "dist" in method.options and "fit" not in method.options
    return method.column == "value" and not fixed and not fixed_distribution


def converted(method, frame, shift=0, factor=1):
    """The same call on the same measurements in another unit."""
    options = dict(method.options)
    for name in options.keys() & {"mu", "bins"}:
        options[name] = np.add(options[name], shift) * factor
    for name in options.keys() & {"drift", "sigma_x"}:
        options[name] = options[name] * factor
    frame = frame.assign(sigma=frame["sigma"] * factor)
    frame[MEASURED] = (frame[MEASURED] + shift) * factor
    return answer(replace(method, options=options), frame)


LOCATIONS = {
    "mean",
    "k1",
    "median",
    "q1",
    "q3",
    "trimean",
    "mode",
    "value",
    "bin_left",
    "bin_right",
}


@for_each(has_no_scale_of_its_own)
@quick
@given(frames(), st.sampled_from([2.0**24, -(2.0**20), 3.0]))
def test_shifts(method, frame, shift):
    wanted, got = answer(method, frame), converted(method, frame, shift=shift)
    has_no_level = method.name in ("detrend", "anomalies", "highpass", "bandpass")
    anomaly = has_no_level and "keep_mean" not in method.options
    limits = {"ci_low", "ci_high"} if method.name in ("moments", "quantile") else set()
    for name in got.keys() & (LOCATIONS | limits):
        got[name] = got[name] - shift * ("deriv" not in method.options and not anomaly)
    names = [name for name in wanted if not name.startswith(("intercept", "c0", "c1"))]
    assert_same(got, wanted, 1e-6, names)  # The shift leaves eight of the sixteen digits.


@for_each(has_no_scale_of_its_own)
@quick
@given(frames(), st.sampled_from([560, -560, 100, -100]))
def test_scales(method, frame, exponent):
    """Each field scales by the power that doubling reveals, as far as float64 can hold it."""
    exponent //= method.options.get("degree") or 1  # The powers of x must exist too.
    wanted, doubled = answer(method, frame), converted(method, frame, factor=2.0)
    got = converted(method, frame, factor=2.0**exponent)
    for name, values in wanted.items():
        size, twice = (np.abs(v[np.isfinite(values)]).sum() for v in (values, doubled[name]))
        power = round(np.log2(twice / size)) if 0 < size < np.inf else 0
        if abs(power * exponent) < 900:
            restored = got[name] * 2.0 ** (-power * exponent)
            np.testing.assert_allclose(restored, values, 1e-7, atol=1e-9, err_msg=name)


RANK_METHODS = {"ranksum", "kruskal", "kstest", "kuiper", "spearman", "kendall", "ks2d"}


@for_each(lambda method: method.name in RANK_METHODS and "dist" not in method.options)
@quick
@given(frames(), st.sampled_from([np.exp, np.cbrt, lambda v: 1 + v * 2.0**-45]))
def test_monotone_maps(method, frame, rising):
    mapped = frame.assign(**rising(frame[MEASURED]))
    names = ["statistic"] if method.name == "ks2d" else None  # Its p-value uses Pearson's r.
    assert_same(answer(method, mapped), answer(method, frame), method.rtol, names)


INTEGERS = [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)]
WITH_GAPS = [
    *("float16", "float32", "longdouble", ">f4", ">f8", "Float32", "Float64", "object", "category"),
    *(name.capitalize().replace("Ui", "UI") for name in INTEGERS),
    *(f"{name}[pyarrow]" for name in [*INTEGERS, "float", "double"]),
    *("boolean", "bool[pyarrow]", "Sparse[float]", "decimal"),
]


def cast(column, dtype):
    if dtype == "decimal":
        return column.map(Decimal, na_action="ignore")
    if dtype == "bool[pyarrow]":
        column = column.astype("boolean")
    return column.astype(dtype)


@for_each()
def test_dtypes(method):
    """The numbers are near the top of int8, where sums and squares would overflow."""
    frame = example_frame()
    whole = (frame[MEASURED] * 15).round().clip(-60, 60) + 64
    names = [method.column, *(c for c in method.operands.values() if c.startswith("other"))]
    if "model" in method.options:  # Its default start suits only small x.
        whole["other"] //= 32
    numbers = frame.assign(**whole)
    for dtype in [*WITH_GAPS, *INTEGERS, ">i2", ">u8", "bool"]:
        if (dtype, method.name) == ("category", "fit_linear"):  # It gives each level a term.
            continue
        plain = numbers if dtype in WITH_GAPS else numbers.fillna(1)
        if "bool" in dtype:
            plain = plain.assign(**plain[names] % 2)
        typed = {name: cast(plain[name], dtype) for name in names}
        got = method.call(typed[method.column].nr, (dict(plain) | typed).get)
        narrow = getattr(got, "dtype", None) == np.float32
        wanted = answer(method, plain)
        try:
            assert_same(as_fields(got), wanted, 1e-6 if narrow else method.rtol)
        except AssertionError as difference:
            difference.add_note(f"with dtype {dtype}")
            raise


def grid_of(method, frame, lanes, seed):
    rng = np.random.default_rng(seed)
    values = rng.choice(frame[method.column].to_numpy(), (len(frame), *lanes))
    return xr.DataArray(values, {"time": frame.index}, ("time", "lat", "lon"))


def on_grid(method, grid, frame):
    result = method.call(grid.nr, lambda name: xr.DataArray(frame[name]), dim="time")
    return as_fields(result.transpose("lat", "lon", ...))


@for_each()
@settings(quick, max_examples=2)
@given(frames(), SEEDS)
def test_memory_order(method, frame, seed):
    grid = grid_of(method, frame, (2, 9), seed)
    wanted = on_grid(method, grid, frame)
    backwards = np.flip(np.flip(grid.values).copy())
    strided = np.repeat(grid.values, 2, axis=2)[..., ::2]
    turned = grid.transpose("lon", "time", "lat")
    for other in (
        *(grid.copy(data=data) for data in (np.asfortranarray(grid), backwards, strided)),
        turned.copy(data=turned.values.copy()),
    ):
        assert_same(on_grid(method, other, frame), wanted, method.rtol)


@for_each()
def test_thread_count_changes_no_bit(method):
    frame = example_frame(rows=300)
    grid = grid_of(method, frame, (2, 240), seed=0)  # More than one block.
    answers = []
    for threads in (1, 3):
        with nr.set_options(threads=threads):
            answers.append(on_grid(method, grid, frame))
    assert_same(*answers, rtol=0)


@for_each()
@settings(quick, max_examples=2)
@given(frames())
def test_inputs_are_unchanged_and_unshared(method, frame):
    arrays = {name: column.to_numpy(copy=True) for name, column in frame.items()}
    subject = xr.DataArray(arrays[method.column], {"time": frame.index}, attrs={"units": "m"})
    for accessor in (subject.nr, subject.nr.groupby(xr.DataArray(frame["key"]))):
        fields = as_fields(method.call(accessor, arrays.get))
        for name, values in arrays.items():
            np.testing.assert_array_equal(values, frame[name])
            assert values.flags.writeable
            assert not any(np.shares_memory(values, field) for field in fields.values())
    assert subject.attrs == {"units": "m"}


def tiny(method, rows, missing=False):
    frame = example_frame().dropna().iloc[:rows]
    return frame.assign(**{method.column: np.nan}) if missing else frame


def with_both_levels(method):
    """With so few rows, the levels of `between` must be declared."""
    if "between" not in method.operands:
        return method
    if method.has_subjects:
        return replace(method, operands={"between": "label", "subject": "partners"})
    if method.subject == "column":  # A test of any number of levels has no `groups`.
        return replace(method, operands={"between": "label"})
    return replace(method, options=method.options | {"groups": (0, 1)})


@pytest.mark.parametrize(("rows", "missing"), [(0, False), (1, False), (2, False), (3, True)])
@for_each()
def test_empty_and_tiny_problems(method, rows, missing):
    """Alone, and as the first, a middle and the last group. Run with NUMBA_BOUNDSCHECK=1 too."""
    method, few, many = with_both_levels(method), tiny(method, rows, missing), example_frame()
    parts = [part.assign(key=key) for key, part in enumerate([few, many, few, many, few])]
    both = pd.CategoricalDtype([0, 1])
    few, many, table = (f.astype({"label": both}) for f in (few, many, pd.concat(parts)))
    keys = pd.Categorical(table["key"], range(5))
    grouped = table[method.column].nr.groupby(keys, observed=False)
    together = as_fields(method.call(grouped, table.get))

    def group(key):
        if method.per_row:
            return {name: values[keys == key] for name, values in together.items()}
        return {name: values.reshape(5, -1)[key].squeeze() for name, values in together.items()}

    for key in (1, 3):
        assert_same(group(key), answer(method, many), method.rtol)
    if method.name == "savgol" or method.options.get("method") == "lanczos":
        # A whole series must be as long as the window.
        with pytest.raises(ValueError, match="series has only"):
            answer(method, few)
        assert_same(group(0), group(4), method.rtol)
        return
    alone = answer(method, few)
    for key in (0, 2, 4):
        assert_same(group(key), alone, method.rtol)
    if rows == 0 or missing:
        answered = {name for name, values in alone.items() if np.nan_to_num(values).any()}
        about_the_other_sample = {"n", "n2", "dof2"} if "second" in method.operands else set()
        assert answered <= {"bin_left", "bin_right", *about_the_other_sample}


@pytest.mark.parametrize("rows", [0, 1, 2])
@for_each(is_statistic)
def test_tiny_windows_and_resamples(method, rows):
    method = with_both_levels(method)
    frame = tiny(method, rows).astype({"label": pd.CategoricalDtype([0, 1])})
    accessor = frame[method.column].nr
    for view, count in (
        *[(accessor.rolling(1), rows), (accessor.rolling(3, min_periods=0), rows)]
        * (not method.has_subjects),
        *[(accessor.bootstrap(2, seed=0), 2)] * (not method.in_time),
    ):
        assert len(method.call(view, frame.get).index.unique(0)) == count
