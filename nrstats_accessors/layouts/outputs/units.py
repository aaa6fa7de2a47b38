"""The units of a result, written out from those of its inputs."""

import re
from collections.abc import Mapping

_TEMPERATURE_SCALES = {
    **dict.fromkeys(["k", "kelvin"], "K"),
    **dict.fromkeys(["c", "celsius"], "C"),
    **dict.fromkeys(["f", "fahrenheit"], "F"),
}


def combine_units(powers: Mapping[str, int], units: Mapping[str, str | None]) -> str | None:
    """For example "K/year" from ``{"y": 1, "x": -1}``; None if any part is unknown."""
    above: list[str] = []
    below: list[str] = []
    for column, power in powers.items():
        unit = units.get(column)
        if power == 0:
            continue
        if not unit:
            return None
        # A reader would decode whatever keeps the reference time as dates, or fail to.
        unit = re.sub(r"\s+since\s.*", "", unit, flags=re.IGNORECASE)
        if powers == {column: 1}:
            return unit
        term = unit if re.fullmatch(r"[^\s*/^.\d-]+", unit) else f"({unit})"
        (above if power > 0 else below).append(term + (f"^{abs(power)}" * (abs(power) > 1)))
    return "/".join(["*".join(above) or "1", *below]) if above or below else None


def clearly_differ(first: str, second: str) -> bool:
    """Whether two units are different temperature scales, or differ in a metric prefix.

    Attributes spell one unit in many ways, so any other difference may be none.
    """
    scales = [
        _TEMPERATURE_SCALES.get(re.sub(r"degrees?|deg|[°_ ]", "", u.lower()))
        for u in (first, second)
    ]
    if None not in scales:
        return scales[0] != scales[1]
    (prefix, base), (other_prefix, other_base) = map(_prefix_and_base, (first, second))
    return base == other_base and prefix != other_prefix


def _prefix_and_base(units: str) -> tuple[str, str]:
    found = re.fullmatch(
        r"([nuµcmdhkMG]?)((?:m|g|s|K|Pa|bar|V|A|W|J|Hz|L|mol)(?![A-Za-z]).*)", units
    )
    return (found[1].replace("µ", "u"), found[2]) if found else ("", units)
