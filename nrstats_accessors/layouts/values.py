"""Reading an array of any dtype as real numbers, without guessing."""

from collections.abc import Callable, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype, is_bool_dtype, is_numeric_dtype

from ..kernels.runtime import Array
from .text import explain_text

REAL_KINDS = "fiub"

_NUMBER_OBJECTS = {"floating", "integer", "mixed-integer-float", "decimal", "boolean"}
_TIME_OBJECTS = {
    "datetime": "datetime",
    "datetime64": "datetime",
    "date": "datetime",
    "timedelta": "timedelta",
    "timedelta64": "timedelta",
    "period": "period",
}


def is_lazy(values: Any) -> bool:
    return hasattr(values, "__dask_graph__")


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


def array_of(labelled: pd.Series | pd.Index) -> Any:
    """The NumPy or pandas array inside, uncopied."""
    return labelled.values if isinstance(labelled.dtype, np.dtype) else labelled.array


def plain_array(values: Any) -> Any:
    """A user's list or array as a NumPy or pandas array."""
    if isinstance(values, pd.Index):
        return array_of(values)
    if isinstance(values, np.ma.MaskedArray):
        return np.ma.filled(values.astype(np.float64), np.nan)
    if isinstance(values, pd.api.extensions.ExtensionArray) or is_lazy(values):
        return values
    array = np.asarray(values)
    # NumPy would turn the numbers and NaN among text into text.
    return np.asarray(values, dtype=object) if array.dtype.kind in "US" else array


def holds_numbers(values: Any) -> bool:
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


def is_categorical(values: Any) -> bool:
    return isinstance(values.dtype, pd.CategoricalDtype)


def time_kind(values: Any) -> str | None:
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


def as_numbers(values: Any, what: str) -> Array:
    """Real numbers with NaN where missing. NumPy's own real dtypes are left for later blocks."""
    dtype = values.dtype
    if isinstance(dtype, np.dtype) and dtype.kind in REAL_KINDS:
        return values
    if is_lazy(values):
        return values.map_blocks(_as_floats, what, meta=np.empty((0,) * values.ndim))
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


def as_categories(values: Any) -> tuple[Array, pd.Index]:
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
    if isinstance(values, np.ndarray):
        flat = values.reshape(-1).astype(values.dtype.newbyteorder("="), copy=False)
    try:
        codes, levels = pd.factorize(flat, sort=True)
    except TypeError:  # Levels of mixed types have no order.
        codes, levels = pd.factorize(flat)
    return codes.reshape(values.shape), pd.Index(levels)


def _as_floats(values: Array, what: str) -> Array:
    return as_numbers(values, what).astype(np.float64, copy=False)
