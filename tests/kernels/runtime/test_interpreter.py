"""A kernel gives the same answer as Python and compiled, and is silent either way."""

import contextlib
import inspect
import math
import re
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import nrstats_accessors as nr
from nrstats_accessors.kernels.fitting import tape
from nrstats_accessors.kernels.runtime import kernel
from nrstats_accessors.kernels.runtime.decorators import MOST_STEPS, Kernel
from nrstats_accessors.kernels.runtime.interpreter import _IEEE_MATH
from tests.methods import METHODS, example_frame
from tests.processes import PACKAGE

FRAME = example_frame()
COUNTS = {"n", "n1", "n2", "count", "rank", "converged"}
# These are sums of ranks or of pairs, or values picked by their rank.
EXACT = {
    "kendall": {"tau"},
    "mann_kendall": {"slope", "ci_low", "ci_high"},
    "ranksum": {"statistic"},
    "robust_summary": {"median", "mode"},
    "signedrank": {"statistic"},
    "spearman": {"d"},
}


@contextlib.contextmanager
def running_kernels(choose):
    """`choose` is given a kernel and its usual call, and returns what to call in its place."""
    assert pd.Series.nr  # Which imports them all.
    with pytest.MonkeyPatch.context() as patch:
        for each in Kernel.instances:
            patch.setattr(each, "__call__", choose(each, each.__call__))
        yield


def as_python():
    return running_kernels(lambda each, usual: each.interpret)


def answer_and_warnings(call):
    with warnings.catch_warnings(record=True, action="always") as caught:
        answer = call()
    assert [each for each in caught if each.category is not nr.DataWarning] == []
    return answer, [str(each.message) for each in caught]


def fields_of(answer):
    if isinstance(answer, nr.Result | xr.Dataset):
        return dict(answer.items())
    if isinstance(answer, pd.DataFrame):
        return {name: answer[name] for name in answer.columns.unique(0)}
    return {"value": answer}


def assert_same_both_ways(call, rtol=1e-9, exact=frozenset()):
    compiled, compiled_warnings = answer_and_warnings(call)
    with as_python():
        interpreted, interpreted_warnings = answer_and_warnings(call)
    assert interpreted_warnings == compiled_warnings
    assert type(interpreted) is type(compiled)
    interpreted = fields_of(interpreted)
    for name, wanted in fields_of(compiled).items():
        found, wanted = np.asarray(interpreted[name]), np.asarray(wanted)
        assert found.dtype == wanted.dtype
        is_count = name in COUNTS and np.array_equal(wanted, np.rint(1.0 * wanted), equal_nan=True)
        if is_count or name in exact or wanted.dtype.kind != "f":
            assert_array_equal(found, wanted, err_msg=name)
        else:
            rounding = max(rtol, 10 * np.finfo(wanted.dtype).eps)
            assert_allclose(found, wanted, rounding, 1e-12, err_msg=name)


def on_series(method):
    return method.call(FRAME[method.column].nr, FRAME.get)


def in_groups(method):
    return method.call(FRAME[method.column].nr.groupby(FRAME["key"]), FRAME.get)


def in_windows(method):
    return method.call(FRAME[method.column].nr.rolling(44), FRAME.get)


def in_bootstrap(method):
    return method.call(FRAME[method.column].nr.bootstrap(3, seed=0), FRAME.get)


def on_grid(method, dtype, order):
    """Enough cells for the vector routes, half of them with gaps."""
    frame = FRAME[:24]
    cells = [example_frame(seed)[method.column][:24] for seed in range(17)]
    values = np.transpose([cell.fillna(1) if k % 2 else cell for k, cell in enumerate(cells)])
    grid = xr.DataArray(values.astype(dtype, order=order), {"time": frame.index}, ("time", "cell"))
    return method.call(grid.nr, frame.to_xarray().get, dim="time")


def with_time_first(method):
    return on_grid(method, np.float32, "C")


def with_time_last(method):
    return on_grid(method, np.float64, "F")


def applies(method, place):
    if place is in_bootstrap:
        return not (method.per_row or method.in_time or "n_resamples" in method.options)
    if place is in_windows:
        return not (method.per_row or method.has_subjects)
    return method.name != "propagate" or place is not in_groups


PLACES = [on_series, in_groups, in_windows, in_bootstrap, with_time_first, with_time_last]


@pytest.mark.parametrize(
    ("method", "place"),
    [(method, place) for method in METHODS for place in PLACES if applies(method, place)],
    ids=lambda value: getattr(value, "__name__", str(value)),
)
def test_every_method(method, place):
    exact = EXACT.get(method.name, set())
    if "n_resamples" in method.options:
        exact = exact | {"pvalue"}
    assert_same_both_ways(lambda: place(method), method.rtol, exact)


AWKWARD = {
    "empty": lambda values: values * np.nan,
    "one point": lambda values: values.where(np.arange(values.size) == 9),
    "zeros": lambda values: 0 * values,
    "infinite": lambda values: values.mask(np.arange(values.size) == 9, np.inf),
    "huge": lambda values: values * 2.0**600,
    "tiny": lambda values: values * 2.0**-600,
}


@pytest.mark.parametrize("name", AWKWARD)
@pytest.mark.parametrize("method", [m for m in METHODS if m.column == "value"], ids=str)
def test_data_on_which_pythons_own_floats_would_raise(method, name):
    values = AWKWARD[name](FRAME["value"])
    compiled, compiled_warnings = answer_and_warnings(lambda: method.call(values.nr, FRAME.get))
    with as_python(), np.errstate(all="warn"):
        found, found_warnings = answer_and_warnings(lambda: method.call(values.nr, FRAME.get))
    assert found_warnings == compiled_warnings
    assert_array_equal(np.isfinite(found.to_numpy(float)), np.isfinite(compiled.to_numpy(float)))


LONGER = example_frame(rows=300)
OTHER_ROUTES = {
    "radix sort": lambda: LONGER.nr.spearman("value", "position"),
    "all pairs": lambda: FRAME[["value", "other", "count"]].nr.kendall()["tau"],
    "all slopes": lambda: LONGER.nr.mann_kendall("position", "value"),
    "running sums": lambda: example_frame(rows=450)["value"].nr.lowess(0.9, iterations=0),
    "convolution": lambda: LONGER["value"].nr.savgol(13, fill=True),
    "expanding": lambda: FRAME["value"].nr.expanding(5).moments(),
    "time span": lambda: FRAME["value"].nr.rolling("9D").robust_summary(),
    "random tables": lambda: pd.DataFrame([[900, 700], [800, 900]]).nr.contingency(
        method="permutation", n_resamples=99, seed=0
    ),
    "exact counts": lambda: FRAME.nr.proportions("success", between="label", method="exact"),
    "least absolute": lambda: LONGER.nr.fit_line("position", "sigma", loss="absolute").summary(),
    "adjusted": lambda: (FRAME["sigma"] / 40).nr.adjust_pvalues("holm"),
}


@pytest.mark.parametrize("name", OTHER_ROUTES)
def test_routes_that_the_table_of_methods_does_not_reach(name):
    assert_same_both_ways(OTHER_ROUTES[name])


@kernel
def _operate_compiled(operation, registers):
    tape._operate(operation, registers, 0, 1, 2, 3, registers.shape[1])


@pytest.mark.parametrize("operation", range(tape.SHIFT, tape.ERFC + 1))
def test_each_operation_of_a_tape(operation):
    special = [1.5, -2.0, 0.0, -0.0, 0.3, 800.0, -800.0, np.inf, -np.inf, np.nan]
    first, second = np.reshape(np.meshgrid(special, special), (2, -1))
    compiled = np.array([0 * first.clip(0, 1), first, second, first[::-1], first])
    interpreted = compiled.copy()
    _operate_compiled(operation, compiled)
    _operate_compiled.interpret(operation, interpreted)
    assert_allclose(interpreted[:-1], compiled[:-1], 1e-14)  # The last is scratch.


@kernel
def _awkward_arithmetic(zero, single):
    return (
        1 / zero,
        math.sqrt(zero - 1),
        math.exp(1e3 + zero),
        10.0 ** (400 + zero),
        single[0] * 0.1,
    )


def test_floats_behave_as_compiled_ones_whatever_numpy_is_told():
    arguments = 0.0, np.ones(1, np.float32)
    with np.errstate(all="raise"):
        found = _awkward_arithmetic.interpret(*arguments)
    assert {type(number) for number in found} == {float}
    assert_array_equal(found, [np.inf, np.nan, np.inf, np.inf, 0.1])
    assert_array_equal(found, _awkward_arithmetic(*arguments))


def test_kernels_call_no_function_of_math_that_may_raise():
    assert pd.Series.nr
    own = [k for k in Kernel.instances if k.function.__code__.co_filename.startswith(str(PACKAGE))]
    called = set(re.findall(r"math\.(\w+)\(", "".join(map(inspect.getsource, own))))
    assert called - _IEEE_MATH.keys() == {"ceil", "frexp", "isnan"}  # These give no floats.


def table(rows, columns=1):
    return pd.DataFrame(np.random.default_rng(0).normal(size=(rows, columns)))


SMALL_BUT_HARD = {
    "bootstrap": lambda: table(30)[0].nr.bootstrap(3000).moments(),
    "permutations": lambda: table(30, 2).nr.ttest(0, 1, method="permutation"),
    "all slopes": lambda: table(1000)[0].nr.mann_kendall(),
    "lowess": lambda: table(2000)[0].nr.lowess(),
    "wide windows": lambda: table(3000, 2).nr.rolling(1500).kendall(0, 1),
    "wide modes": lambda: table(4000)[0].nr.rolling(2000).robust_summary(fields="mode"),
    "wide deviations": lambda: table(4000)[0].nr.rolling(2000).moments(),
    "uneven savgol": lambda: table(1000)[0].nr.savgol(201, 6, x=np.arange(1000) ** 1.5),
    "high degree": lambda: table(500, 2).nr.fit_poly(0, 1, degree=60),
    "exact KS": lambda: table(4000)[0].nr.kstest(table(3001)[0] + 0.1),
    "large counts": lambda: pd.DataFrame([[10**11] * 2] * 2).nr.contingency(method="exact"),
    "many levels": lambda: table(400)[0].nr.posthoc(between=np.arange(400) % 100),
}


@pytest.mark.filterwarnings("ignore::nrstats_accessors.DataWarning")
@pytest.mark.parametrize("name", SMALL_BUT_HARD)
def test_a_kernel_owns_up_to_much_work_on_few_values(name):
    """Counts the lines that Python runs in each kernel's first small call."""
    seen, lines = set(), 0

    def count(frame, event, argument):
        nonlocal lines
        lines += 1
        assert lines < 8 * MOST_STEPS
        return count

    def choose(each, usual):
        def call(*arguments):
            nonlocal lines
            if each in seen or each.work(*arguments) > MOST_STEPS:
                return usual(*arguments)
            seen.add(each)
            lines, before = 0, sys.gettrace()
            sys.settrace(count)
            try:
                return each.interpret(*arguments)
            finally:
                sys.settrace(before)

        return call

    with nr.set_options(threads=1), running_kernels(choose):
        SMALL_BUT_HARD[name]()
