"""Saying why a column of text is not numbers, and how to read it properly."""

import re
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

_SAMPLE_SIZE = 1000
_NUMBER_LIKE = re.compile(r"[\s+\-−<>$€£(]*[.,]?\d[\d.,'’\s]*([eE][+-]?\d+)?[\s%)$€£]*-?")
_HINTS = [
    (
        r"\d{4}[-/]\d\d?([-/]\d\d?)?([ T].*)?|\d\d?([-/.])\d\d?\3\d{4}([ T].*)?|\d\d?/\d\d?/\d\d",
        "It looks like a date: convert the column with pd.to_datetime.",
    ),
    (
        r"[+-]?[1-9]\d{0,2}[.,]\d{3}",
        "Its mark may be a decimal or a thousands separator: say which with decimal= or "
        "thousands= when reading the file.",
    ),
    (
        r"[+-]?[1-9]\d{0,2}([.,'’\s]\d{3})+([.,]\d+)?",
        "It looks like it has thousands separators: pass thousands= (and decimal=) when "
        "reading the file.",
    ),
    (
        r"[+-]?\d*,\d+([eE][+-]?\d+)?",
        'It looks like it has a decimal comma: pass decimal="," when reading the file.',
    ),
]


def mostly_numbers(values: Any) -> bool:
    """Whether a text column was probably meant to be numbers."""
    sample = _sample(values)
    numbers = sum(
        isinstance(value, Real) or bool(_NUMBER_LIKE.fullmatch(str(value))) for value in sample
    )
    return 2 * numbers > len(sample)


def explain_text(values: Any) -> str:
    """Show the value that keeps a column from being numbers, and the likely mend."""
    present = pd.Series(np.asarray(values, dtype=object).reshape(-1)).dropna()
    unparsed = present[pd.to_numeric(present.map(str), errors="coerce").isna()]
    if unparsed.empty:
        example = next((value for value in present if not isinstance(value, Real)), "")
        return f"such as {example!r}. Convert it with pd.to_numeric."
    example = unparsed.iloc[0]
    return f"such as {example!r}. {_hint(example, unparsed.index[0], mostly_numbers(values))}"


def _hint(example: object, row: int, among_numbers: bool) -> str:
    for pattern, hint in _HINTS:
        if re.fullmatch(pattern, str(example).strip()):
            return hint
    if not among_numbers:
        return "Choose a numeric column, or convert this one."
    if _NUMBER_LIKE.fullmatch(str(example)):
        return "Remove the symbols around the numbers, then convert it with pd.to_numeric."
    if row == 0:
        return (
            "If the first row holds units, skip it with skiprows= when reading the file; "
            "if this marks a missing value, pass it as na_values=."
        )
    return "If this marks a missing value, pass it as na_values= when reading the file."


def _sample(values: Any) -> Sequence[Any]:
    flat = values.reshape(-1) if isinstance(values, np.ndarray) else values
    sample = np.asarray(flat[:: max(len(flat) // _SAMPLE_SIZE, 1)], dtype=object)
    return [value for value in sample[~pd.isna(sample)] if str(value).strip()]
