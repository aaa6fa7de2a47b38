"""The units of a result, written out from those of its inputs."""

import re
from collections.abc import Mapping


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
        if powers == {column: 1}:
            return unit
        term = unit if re.fullmatch(r"[^\s*/^.\d-]+", unit) else f"({unit})"
        (above if power > 0 else below).append(term + (f"^{abs(power)}" * (abs(power) > 1)))
    return "/".join(["*".join(above) or "1", *below]) if above or below else None
