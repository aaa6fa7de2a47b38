"""A result's title, which says which way round a comparison ran and what it assumed."""

from collections.abc import Mapping, Sequence

from nrstats_accessors.engine.levels import LEVEL
from nrstats_accessors.engine.statistic import Statistic
from nrstats_accessors.layouts.inputs.operands import Operand

USUAL_LEVEL = 0.95


def title_of(statistic: Statistic, samples: Sequence[Mapping[str, Operand]]) -> str:
    """For example "Two-sample t-test: female − male, one-sided (less), 90% interval"."""
    parts = []
    options = statistic.innermost
    if options.name_separator and (names := _compared(samples)):
        parts.append(f" {options.name_separator} ".join(names))
    if (outcomes := getattr(samples[0].get("x"), "levels", None)) is not None:
        parts.append(f"the share of {outcomes.tolist()[1]!r}")
    if (alternative := getattr(options, "alternative", "two-sided")) != "two-sided":
        parts.append(f"one-sided ({alternative})")
    level = getattr(options, "level", USUAL_LEVEL)
    if level != USUAL_LEVEL and any(name.endswith(("_low", "_high")) for name in statistic.outputs):
        parts.append(f"{100 * level:.10g}% interval")
    return f"{statistic.title}: {', '.join(parts)}" if parts else statistic.title


def _compared(samples: Sequence[Mapping[str, Operand]]) -> list[str]:
    """The two levels of `between` or the samples' names, if those tell them apart."""
    if LEVEL in samples[0]:
        levels = samples[0][LEVEL].levels
        names: list[object] = [] if levels is None else [str(level) for level in levels]
    else:
        names = [
            operand.name
            for sample in samples
            for operand in sample.values()
            if not operand.auxiliary
        ]
    distinct = len(names) == len(set(names)) == 2 and None not in names
    return [str(name) for name in names] if distinct else []
