"""Saying why a table holds text where numbers were meant, and how to read it properly."""

import re
from collections.abc import Collection, Hashable, Sequence
from datetime import date
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from nrstats_accessors.errors import suggestion
from nrstats_accessors.layouts.typing import Values

_SAMPLE_SIZE = 1000
_SEARCHED_AT_ONCE = 50_000

_NUMBER_LIKE = re.compile(
    r"[\s+\-−<>$€£(]*[.,]?\d[\d.,．'’\s]*([eE][+-]?\d+)?[\s%)$€£]*-?(\s[^\d\s]{1,5})?"
)
_PLACEHOLDER = re.compile(r"[-–—?.*]*|n[./]?[ad]\.?|nan|null|none|missing|#\S+", re.IGNORECASE)
_YEAR_LAST = r"(\d\d?[-/.]\d\d?[-/.]\d{4}|\d\d?/\d\d?/\d\d)([ T].*)?"
_OTHER_DATE = (
    r"\d{4}[-/]\d\d?([-/]\d\d?)?([ T].*)?|\d{4}\.\d\d?\.\d\d?"
    r"|(\d\d?\.?[- ])?[A-Za-z]{3,9}\.?[- ](\d\d?,? )?\d{4}( .*)?|\d\d?-[A-Za-z]{3}-\d\d"
)
_DATE = re.compile(f"{_YEAR_LAST}|{_OTHER_DATE}")
_HINTS = {
    _YEAR_LAST: (
        "It looks like a date: convert the column with pd.to_datetime, and say with format= "
        "whether the day or the month comes first."
    ),
    _OTHER_DATE: "It looks like a date: convert the column with pd.to_datetime.",
    r"\d+:\d\d:\d\d(\.\d+)?": "It looks like a time: convert the column with pd.to_timedelta.",
    r"[+-]?[1-9]\d{0,2}[.,]\d{3}": (
        "Its mark may be a decimal or a thousands separator: say which with decimal= or "
        "thousands= when reading the file."
    ),
    r"[+-]?[1-9]\d{0,2}([.,'’\s]\d{3})+([.,]\d+)?": (
        "It looks like it has thousands separators: pass thousands= (and decimal=) when "
        "reading the file."
    ),
    r"[+-]?\d*,\d+([eE][+-]?\d+)?": (
        'It looks like it has a decimal comma: pass decimal="," when reading the file.'
    ),
}
_AS_MISSING = "this marks a missing value, pass it as na_values="


def mostly_numbers(values: Values) -> bool:
    """Whether a text column was probably meant to be numbers."""
    sample = _sample(values)
    return 2 * sum(map(_is_number_like, sample)) > len(sample)


def mostly_dates(values: Values) -> bool:
    sample = _sample(values)
    return 2 * sum(map(_is_date_like, sample)) > len(sample)


def explain_text(values: Values) -> str:
    """Show the value that keeps a column from being numbers, and the likely mend."""
    column = pd.Series(np.asarray(values, dtype=object).reshape(-1), dtype=object).dropna()
    if mostly_dates(values):
        row, example = next(((k, v) for k, v in column.items() if not _is_date_like(v)), (0, None))
        if row:
            return (
                f"such as {example!r}, among dates. Drop such rows (those at the end with "
                "skipfooter=), then convert the column with pd.to_datetime."
            )
    for start in range(0, len(column), _SEARCHED_AT_ONCE):
        part = column.iloc[start : start + _SEARCHED_AT_ONCE]
        unparsed = part[pd.to_numeric(part.map(str), errors="coerce").isna()]
        if not unparsed.empty:
            example, row = unparsed.iloc[0], unparsed.index[0]
            return f"such as {example!r}. {_hint(str(example).strip(), row, values)}"
    example = next((value for value in column if not isinstance(value, Real)), "")
    return f"such as {example!r}. Convert it with pd.to_numeric, or make labels a categorical."


def unsplit_header(names: Collection[Hashable]) -> list[str]:
    """A remark if the only column's name looks like a whole line of names."""
    found = re.search(r"\S([;\t])\S", str(next(iter(names)))) if len(names) == 1 else None
    if found is None:
        return []
    return [f"The file seems not to have been split into columns: read it with sep={found[1]!r}."]


def header_advice(names: Collection[Hashable]) -> list[str]:
    """Remarks on column names that show a file to have been misread."""
    # One unnamed column at the start is a saved index.
    unnamed = sum(bool(re.fullmatch(r"Unnamed: [1-9]\d*", str(name))) for name in names)
    if unnamed and 3 * unnamed >= len(names):
        return ["Many columns are unnamed: if a title lies above the header, pass skiprows=."]
    return unsplit_header(names)


def nearest_column(name: Hashable, known: Collection[Hashable]) -> str:
    """What to say about a name that a table lacks."""
    return " ".join([suggestion(name, known), *header_advice(known)])


def _is_number_like(value: object) -> bool:
    text = str(value).strip()
    return isinstance(value, Real) or bool(
        _NUMBER_LIKE.fullmatch(text) and not _DATE.fullmatch(text)
    )


def _is_date_like(value: object) -> bool:
    return isinstance(value, date) or bool(_DATE.fullmatch(str(value).strip()))


def _hint(example: str, row: int, values: Values) -> str:
    for pattern, hint in _HINTS.items():
        if re.fullmatch(pattern, example):
            return hint
    if not mostly_numbers(values):
        if row == 0 and any(_DATE.fullmatch(str(value)) for value in _sample(values)[-1:]):
            return "Dates follow it: skip that row with skiprows=, then use pd.to_datetime."
        return "Choose a numeric column, or convert this one."
    if not example.isascii() and _NUMBER_LIKE.fullmatch(example):
        return "Replace the signs or digits that are not ASCII, then use pd.to_numeric."
    if re.search(r"\d\d|^\W*\d", example):
        return "Remove what surrounds the number, then convert the column with pd.to_numeric."
    if row == 0 and not example.startswith("#"):
        return (
            "If the first row holds units, skip it with skiprows= when reading the file; "
            f"if {_AS_MISSING}."
        )
    return f"If {_AS_MISSING} when reading the file."


def _sample(values: Values) -> Sequence[Any]:
    """Some of the values, leaving out whatever stands for a missing one."""
    flat = values.reshape(-1) if isinstance(values, np.ndarray) else values
    sample = np.asarray(flat[:: max(len(flat) // _SAMPLE_SIZE, 1)], dtype=object)
    return [v for v in sample[~pd.isna(sample)] if not _PLACEHOLDER.fullmatch(str(v).strip())]
