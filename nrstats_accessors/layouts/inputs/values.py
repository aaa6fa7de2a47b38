"""Reading an array of any dtype as real numbers, without guessing."""

from collections.abc import Callable, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype, is_bool_dtype, is_numeric_dtype

from nrstats_accessors.kernels.runtime import Array
from nrstats_accessors.layouts.inputs.text import explain_text, mostly_dates, mostly_numbers
from nrstats_accessors.layouts.typing import Values

REAL_KINDS = "fiub"
USE_CODES = "To number them in equal steps, use s.cat.codes.where(s.notna())."

_EXACT_IN_FLOAT = 2**53
_NUMBER_OBJECTS = {"floating", "integer", "mixed-integer-float", "decimal", "boolean"}
_TIME_OBJECTS = {
    "datetime": "datetime",
    "datetime64": "datetime",
    "date": "datetime",
    "timedelta": "timedelta",
    "timedelta64": "timedelta",
    "period": "period",
}


def is_lazy(values: Values) -> bool:
    return hasattr(values, "__dask_graph__")


def unwrapped(values: Values) -> Values:
    """A Dask array as NumPy's, if it only cuts up data that are in memory, as ``.chunk()`` does."""
    if not is_lazy(values) or len(values.dask.layers) > 1:
        return values
    in_memory = all(isinstance(block, np.ndarray) for block in values.dask.values())
    return values.compute(scheduler="synchronous") if in_memory else values


def elementwise(function: Callable[[Array], Array], values: Values) -> Values:
    """Apply a function that gives a float for each value, lazily if the values are lazy."""
    if is_lazy(values):
        return values.map_blocks(function, meta=np.empty((0,) * values.ndim))
    return function(values)


def all_at_once(function: Callable[..., Sequence[Array]], *arrays: Any) -> Sequence[Any]:
    """Apply a function that needs whole arrays and gives float ones of the same shapes.

    If any is lazy, so are the results, which a single task then works out.
    """
    if not any(map(is_lazy, arrays)):
        return function(*arrays)

    import dask.array as da
    from dask import delayed

    results = delayed(function)(*arrays)
    return [
        da.from_delayed(results[i], array.shape, np.float64).rechunk(getattr(array, "chunks", -1))
        for i, array in enumerate(arrays)
    ]


def array_of(labelled: pd.Series | pd.Index) -> Values:
    """The NumPy or pandas array inside, uncopied."""
    return labelled.values if isinstance(labelled.dtype, np.dtype) else _decoded(labelled.array)


def _decoded(values: Values) -> Values:
    """An Arrow dictionary as its values or, if they are ordered labels, as categories."""
    arrow_type = getattr(values.dtype, "pyarrow_dtype", None)
    if arrow_type is None or not hasattr(arrow_type, "index_type"):
        return values
    if arrow_type.ordered:
        return values.__arrow_array__().to_pandas().array
    return values.astype(pd.ArrowDtype(arrow_type.value_type))


def plain_array(values: Values) -> Values:
    """A user's list or array as a NumPy or pandas array."""
    if isinstance(values, pd.Index):
        return array_of(values)
    if isinstance(values, np.ma.MaskedArray):
        if values.dtype.kind in "Mm":
            return np.where(np.ma.getmaskarray(values), np.array("NaT", values.dtype), values.data)
        return np.ma.filled(values.astype(np.float64 if holds_numbers(values) else object), np.nan)
    if isinstance(values, pd.api.extensions.ExtensionArray) or is_lazy(values):
        return _decoded(values)
    array = np.asarray(values)
    # NumPy would turn the numbers and NaN among text into text.
    return np.asarray(values, dtype=object) if array.dtype.kind in "UST" else array


def holds_numbers(values: Values) -> bool:
    """Whether a column counts as numeric when all numeric columns are taken."""
    dtype = values.dtype
    if not isinstance(dtype, np.dtype):
        return dtype.kind != "c" and (
            is_numeric_dtype(dtype) or (is_bool_dtype(dtype) and not is_categorical(values))
        )
    if dtype.kind != "O" or is_lazy(values):
        return dtype.kind in REAL_KINDS
    flat = values.reshape(-1)
    inferred = infer_dtype(flat, skipna=True)
    if inferred.startswith("mixed") or inferred == "integer-na":
        return all(isinstance(value, Real | Decimal | np.bool_) for value in flat[~pd.isna(flat)])
    return inferred in _NUMBER_OBJECTS


def is_categorical(values: Values) -> bool:
    return isinstance(values.dtype, pd.CategoricalDtype)


def is_ordered(values: Values) -> bool:
    return is_categorical(values) and bool(values.ordered)


def exceeds_float(values: Values) -> bool:
    """Whether these are integers, in memory, of which float64 may round some."""
    extremes = _extremes_of_integers(values)
    return extremes is not None and max(map(abs, extremes)) > _EXACT_IN_FLOAT


def rounds_badly(values: Values) -> bool:
    """Whether these are integers so large, and so close together, that float64 blurs them."""
    if values.dtype.kind not in "iu" or is_lazy(values) or not values.size:
        return False
    first = values[(0,) * values.ndim if values.ndim != 1 else 0]
    if not pd.isna(first) and abs(int(first)) < _EXACT_IN_FLOAT // 2:
        return False  # Either none is large, or they lie far apart.
    lowest, highest = _extremes_of_integers(values) or (0, 0)
    largest = max(abs(lowest), abs(highest))
    return largest > _EXACT_IN_FLOAT and 0 < highest - lowest < 1e6 * np.spacing(float(largest))


def holds_labels(values: Values) -> bool:
    """Whether these are categories, or text that was meant as neither numbers nor dates."""
    if is_categorical(values):
        return True
    is_text = values.dtype.kind in "OUST" and not is_lazy(values)
    if not is_text or holds_numbers(values) or time_kind(values) or np.all(pd.isna(values)):
        return False
    return not (mostly_numbers(values) or mostly_dates(values))


def time_kind(values: Values) -> str | None:
    """Which of "datetime", "timedelta", "period" and "cftime" an array holds, if any."""
    dtype = values.dtype
    if dtype.kind in "Mm":
        return "datetime" if dtype.kind == "M" else "timedelta"
    if isinstance(dtype, pd.PeriodDtype):
        return "period"
    if not isinstance(dtype, np.dtype) or dtype.kind != "O" or is_lazy(values):
        return None
    flat = values.reshape(-1)
    first = next((value for value in flat if pd.isna(value) is False), None)
    if type(first).__module__.startswith("cftime"):
        return "cftime"
    return _TIME_OBJECTS.get(infer_dtype(flat, skipna=True))


def holds_dates(values: Values) -> bool:
    """Points in time of any kind, but not durations."""
    return time_kind(values) not in (None, "timedelta")


def as_numbers(values: Values, what: str) -> Array:
    """Real numbers with NaN where missing. NumPy's own real dtypes are left for later blocks."""
    dtype = values.dtype
    if isinstance(dtype, np.dtype) and dtype.kind in REAL_KINDS:
        return values
    if is_lazy(values):
        return values.map_blocks(_as_floats, what, meta=np.empty((0,) * values.ndim))
    if is_ordered(values) and holds_labels(array_of(values.categories)):
        raise TypeError(f"{what} holds ordered categories, but this needs numbers. {USE_CODES}")
    if is_categorical(values):
        return as_numbers(np.asarray(values, dtype=object), what)
    if holds_numbers(values):
        if not isinstance(dtype, np.dtype):
            narrow = dtype.kind == "f" and getattr(dtype, "itemsize", 8) == 4
            return values.to_numpy(dtype=np.float32 if narrow else np.float64, na_value=np.nan)
        return np.where(pd.isna(values), np.nan, values).astype(np.float64)
    if dtype.kind == "c":
        raise TypeError(f"{what} is complex. Take its real part or its modulus.")
    if kind := time_kind(values):
        mend = "Divide it by" if kind == "timedelta" else "Subtract an origin and divide by"
        raise TypeError(
            f"{what} holds {kind} values, but this needs numbers. "
            f"{mend} a step such as pd.Timedelta(days=1)."
        )
    if np.all(pd.isna(values)):
        return np.full(values.shape, np.nan)
    raise TypeError(f"{what} holds text rather than numbers, {explain_text(values)}")


def as_categories(values: Values) -> tuple[Array, pd.Index]:
    """Codes from 0, or -1 where missing, and the levels in sorted or category order.

    A categorical's levels include those that never occur.
    """
    if is_categorical(values):
        return np.asarray(values.codes), values.categories
    if values.dtype.kind in "iub" and isinstance(values, np.ndarray) and values.size:
        lowest, highest = values.min(), values.max()
        if int(highest) - int(lowest) == 1:  # Two levels, as for between, need no hashing.
            return (values == highest).view(np.int8), pd.Index(np.array([lowest, highest]))
    flat = values
    if values.dtype.kind == "T":
        flat = values.reshape(-1).astype(object)
    elif isinstance(values, np.ndarray):
        native = values.dtype.newbyteorder("=")  # pandas has no index of float16 either.
        flat = values.reshape(-1).astype(np.float32 if native == np.float16 else native, copy=False)
    try:
        codes, levels = pd.factorize(flat, sort=True)
    except TypeError:  # Levels of mixed types have no order.
        codes, levels = pd.factorize(flat)
    return codes.reshape(values.shape), pd.Index(levels)


def _extremes_of_integers(values: Values) -> tuple[int, int] | None:
    if values.dtype.kind not in "iu" or is_lazy(values) or not values.size:
        return None
    known = values if isinstance(values, np.ndarray) else np.asarray(values.dropna())
    return (int(known.min()), int(known.max())) if known.size else None


def _as_floats(values: Array, what: str) -> Array:
    return as_numbers(values, what).astype(np.float64, copy=False)
