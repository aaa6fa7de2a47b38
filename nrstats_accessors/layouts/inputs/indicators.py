"""A categorical predictor as columns of zeros and ones."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from nrstats_accessors import limits
from nrstats_accessors.errors import listing
from nrstats_accessors.kernels.runtime import Floats
from nrstats_accessors.layouts.inputs.operands import Operand
from nrstats_accessors.layouts.inputs.values import as_categories, holds_labels, is_lazy, unwrapped
from nrstats_accessors.layouts.typing import Values


def levels_of(predictor: Operand) -> tuple[Hashable, ...]:
    """The levels that occur, in sorted or category order; none if the predictor is numeric."""
    values = predictor.values
    if is_lazy(values) and values.dtype.kind in "OUST":
        values = unwrapped(values)
        if is_lazy(values):
            raise TypeError(
                f"{predictor} holds labels in chunks, so its levels are unknown. Load that "
                "variable with .compute() first."
            )
    if not holds_labels(values):
        return ()
    codes, levels = as_categories(values)
    used = levels[np.unique(codes[codes >= 0])].tolist()
    if not 1 < len(used) <= limits.LEVELS:
        raise ValueError(
            f"{predictor} holds labels, so it needs from 2 levels to the limit of "
            f"{limits.LEVELS:,}, but it has {len(used):,}: {listing(used)}."
        )
    return tuple(used)


def level_codes(values: Values, levels: Sequence[Hashable], what: str) -> Floats:
    """Each label's place among the levels, or NaN where it is missing."""
    labels = np.asarray(values, object).reshape(-1)
    codes, missing = pd.Index(levels, object).get_indexer(labels), pd.isna(labels)
    if (unknown := (codes < 0) & ~missing).any():
        raise ValueError(
            f"{what} holds {labels[unknown][0]!r}, but the fit's levels are {listing(levels)}."
        )
    return np.where(missing, np.nan, codes).reshape(np.shape(values))


def indicators(values: Values, levels: Sequence[Hashable], first: int, what: str) -> list[Floats]:
    """A column for each level from the `first` on, NaN where the label is missing."""
    codes = level_codes(values, levels, what)
    missing = np.isnan(codes)
    return [np.where(missing, np.nan, codes == code) for code in range(first, len(levels))]
