"""The report of a fit, in parts that can be set as text or as HTML."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..fitting.statistic import CAUSES, entanglement
from .fit_state import FitState
from .html import as_html

_SUSPECT_Q = 1e-3


@dataclass(frozen=True)
class Report:
    """Plain text throughout. Each row starts with a parameter's name; `header` heads the rest."""

    title: str
    header: tuple[str, ...]
    rows: Sequence[tuple[str, ...]]
    goodness: Sequence[tuple[str, str]]
    notes: Sequence[str]
    warnings: Sequence[str]

    def __str__(self) -> str:
        table = [("", *self.header), *self.rows]
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = [
            "  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]).rstrip()
            for name, *cells in table
        ]
        warnings = [f"Warning: {warning}" for warning in self.warnings]
        return "\n".join(filter(None, [self.title, *lines, *self._remarks, *warnings]))

    def html(self) -> str:
        return as_html(self.title, self.rows, self.header, self._remarks, self.warnings)

    @property
    def _remarks(self) -> list[str]:
        return [", ".join(f"{name} = {text}" for name, text in self.goodness), *self.notes]


def report_of(state: FitState) -> Report:
    title = state.recipe.form.title
    if state.is_lazy:
        title += f", {state.count} problems" * (not state.is_single) + ", not yet computed"
        return Report(title, (), [(name,) for name in state.names], [], list(_notes(state)), [])
    return _single(state, title) if state.is_single else _many(state, title)


def rounded_together(value: float, *errors: float) -> list[str]:
    """A value and its errors, all to the second digit of the smallest error that matters."""
    sizes = [error for error in errors if 0 < error < math.inf]
    if not sizes or not math.isfinite(value):
        return [_number(value, 6), *(_number(error, 2) for error in errors)]
    smallest = max(min(sizes), max(sizes) / 100, abs(value) * 1e-11)
    last = math.floor(math.log10(float(f"{smallest:.1e}"))) - 1
    first = math.floor(math.log10(max(abs(value), *sizes)))
    exponent = first if first > 6 or first < -4 or last > 3 else 0
    decimals, suffix = exponent - last, f"e{exponent:+03d}" * bool(exponent)

    def text(number: float) -> str:
        if not math.isfinite(number):
            return _number(number, 2)
        return f"{round(number / 10.0**exponent, decimals) + 0:.{max(decimals, 0)}f}{suffix}"

    return [text(number) for number in (value, *errors)]


def sentence(text: str) -> str:
    is_name = text.startswith(("scale_errors", "q "))
    return f"{text}." if is_name else f"{text[0].upper()}{text[1:]}."


def _number(value: float, digits: int) -> str:
    return "NaN" if math.isnan(value) else f"{value:.{digits}g}"


def _single(state: FitState, title: str) -> Report:
    recipe = state.recipe
    fit = {name: state.flat(name)[0] for name in state.fields}
    header, errors = ("value", "stderr"), [fit["stderr"]]
    if recipe.calibration is not None:
        header = (*header, "random", "systematic")  # type: ignore[assignment]
        errors += [np.sqrt(np.diag(fit[part])) for part in ("cov_random", "cov_systematic")]
    rows = []
    for j, name in enumerate(state.names):
        cells = rounded_together(fit["params"][j], *(error[j] for error in errors))
        if j in recipe.fixed:
            cells[1:] = ["fixed", *[""] * (len(errors) - 1)]
        rows.append((name, *cells))

    goodness = [("n", str(fit["n"]))]
    if fit["converged"]:
        shown = ["residual_std", "r2"]
        if recipe.loss is not None:
            shown = ["abs_dev"]
        elif recipe.has_errors:
            shown = ["chi2", "reduced_chi2", *["q"] * (not recipe.scale_errors)]
        goodness += [("dof", str(fit["dof"])), *((name, _number(fit[name], 4)) for name in shown)]

    warnings = [CAUSES[fit["trouble"] - 1]] if fit["trouble"] else []
    if fit["converged"] and fit["rank"] < len(recipe.free):
        lost = [
            name for name, error in zip(state.names, fit["stderr"], strict=True) if error == np.inf
        ]
        warnings.append(entanglement(lost))
    warnings += [text for text, found in _suspicions(fit["q"], fit["dof"]) if found]
    return Report(title, header, rows, goodness, list(_notes(state)), list(map(sentence, warnings)))


def _many(state: FitState, title: str) -> Report:
    solved = state.flat("converged")
    rows = []
    for name, values, errors in zip(
        state.names, state.flat("params")[solved].T, state.flat("stderr")[solved].T, strict=True
    ):
        known = errors[~np.isnan(errors)]
        error = float(np.quantile(known, 0.5, method="lower")) if known.size else math.nan
        spread = np.quantile(values, [0.5, 0, 1]) if values.size else [math.nan] * 3
        rows.append((name, *(_number(v, 4) for v in spread), _number(error, 2)))

    # Problems with no data, such as land in an ocean grid, are no cause for a warning.
    counts = np.bincount(state.flat("trouble")[state.flat("n") > 0], minlength=len(CAUSES) + 1)
    found = list(zip(CAUSES, counts[1:], strict=True))
    deficient = solved & (state.flat("rank") < len(state.recipe.free))
    found.append(("the data do not determine every parameter", deficient.sum()))
    for text, suspect in _suspicions(state.flat("q"), state.flat("dof")):
        found.append((text, suspect.sum() * (suspect.sum() > 10 * _SUSPECT_Q * solved.sum())))
    warnings = [sentence(f"{text} ({n} of {state.count})") for text, n in found if n]
    goodness = [("problems", str(state.count)), ("converged", str(solved.sum()))]
    header = ("median", "min", "max", "median stderr")
    return Report(title, header, rows, goodness, list(_notes(state)), warnings)


def _suspicions(q: np.ndarray, dof: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    yield "q is tiny: the model is wrong, or the errors are understated", q < _SUSPECT_Q
    yield "q is nearly 1: the errors are overstated", (q > 1 - _SUSPECT_Q) & (dof >= 3)


def _notes(state: FitState) -> Iterator[str]:
    recipe = state.recipe
    if state.clock is not None:
        yield f"Time is in {state.clock.unit}s since {state.clock.origin}."
    if recipe.transform is not None:
        yield "The fit is to a transform of y."
    if recipe.counts:
        yield f"The counts are taken as {'Poisson' if recipe.noise == 'poisson' else 'binomial'}."
    if recipe.priors:
        yield f"With a prior on {', '.join(state.names[j] for j in recipe.priors)}."
    if recipe.loss is not None:
        yield f"Robust, with the {recipe.loss.name} loss; the errors are asymptotic."
    elif recipe.estimates_scale:
        yield "Errors are estimated from the scatter."
