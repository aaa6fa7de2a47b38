"""The report of a fit, in parts that can be set as text or as HTML."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from nrstats_accessors.fitting.causes import (
    AT_BOUND,
    CAUSES,
    FEW_COUNTS,
    NOT_CONVERGED,
    STEP,
    code_of,
    undetermined_message,
)
from nrstats_accessors.fitting.covariance.autocorrelated import EFFECTIVE_SIZE
from nrstats_accessors.fitting.covariance.sandwich import Sandwich
from nrstats_accessors.fitting.models.curve import Curve
from nrstats_accessors.fitting.noise.following import FollowsModel
from nrstats_accessors.fitting.outputs import uses_student
from nrstats_accessors.kernels.runtime import Bools
from nrstats_accessors.layouts.outputs.console import printable
from nrstats_accessors.layouts.outputs.html import as_html
from nrstats_accessors.layouts.outputs.result import short_of_one
from nrstats_accessors.layouts.pandas.labels import PandasLabels
from nrstats_accessors.layouts.xarray.labels import XarrayLabels
from nrstats_accessors.layouts.xarray.variables import VARIABLE
from nrstats_accessors.results.fit.likelihood import overall
from nrstats_accessors.results.fit.selection import named_problems
from nrstats_accessors.results.fit.serial_correlation import clear_autocorrelation
from nrstats_accessors.results.fit.state import FitState

_SUSPECT_Q = 1e-3
FEW_PROBLEMS = 12


@dataclass(frozen=True)
class Report:
    """Plain text throughout. Each row starts with a parameter's name; `header` heads the rest."""

    title: str
    header: Sequence[str]
    rows: Sequence[tuple[str, ...]]
    goodness: Sequence[tuple[str, str]]
    notes: Sequence[str]
    warnings: Sequence[str]

    def __str__(self) -> str:
        table = [list(map(printable, row)) for row in [("", *self.header), *self.rows]]
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = [
            "  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]).rstrip()
            for name, *cells in table
        ]
        warnings = [f"Warning: {warning}" for warning in self.warnings]
        return printable("\n".join(filter(None, [self.title, *lines, *self._remarks, *warnings])))

    def html(self) -> str:
        return as_html(self.title, self.rows, self.header, self._remarks, self.warnings)

    @property
    def _remarks(self) -> list[str]:
        return [", ".join(f"{name} = {text}" for name, text in self.goodness), *self.notes]


def report_of(state: FitState) -> Report:
    title = state.recipe.model.title
    if state.is_lazy:
        title += (
            ", not yet computed"
            if state.is_single
            else f", {state.count} problems, not yet computed"
        )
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
    is_name = text.startswith(("scale_errors", "q ", "jac "))
    return f"{text}." if is_name else f"{text[0].upper()}{text[1:]}."


def _number(value: float, digits: int) -> str:
    return "NaN" if math.isnan(value) else f"{value:.{digits}g}"


def _measures(state: FitState) -> list[str]:
    """The measures of goodness that mean something for this kind of fit."""
    recipe, shown = state.recipe, ["residual_std", "r2"]
    if recipe.loss is not None:
        shown = ["abs_dev"]
    elif recipe.noise.claims_scale:
        shown = ["chi2", "reduced_chi2"]
        if not (uses_student(recipe) or (recipe.model.link and np.isnan(state.flat("q")).all())):
            shown.append("q")
    return shown + [name for name in EFFECTIVE_SIZE if name in state.fields]


def _measure(name: str, value: float) -> str:
    return short_of_one(value, 4) if name == "r2" and value < 1 else _number(value, 4)


def _row_for_each(state: FitState) -> tuple[tuple[str, ...], list[tuple[str, ...]]]:
    params, stderr, rows = state.flat("params"), state.flat("stderr"), []
    measures = [name for name in _measures(state) if name not in ("chi2", "residual_std", "lag1")]
    for label, k in named_problems(state):
        cells = []
        for j, value in enumerate(params[k]):
            errors = [] if j in state.recipe.fixed or np.isnan(value) else [stderr[k, j]]
            cells.append(" ± ".join(rounded_together(value, *errors)))
        goodness = (_measure(name, state.flat(name)[k]) for name in measures)
        rows.append((label, *cells, str(state.flat("n")[k]), *goodness))
    return (*state.names, "n", *measures), rows


def _single(state: FitState, title: str) -> Report:
    recipe = state.recipe
    fit = {name: state.flat(name)[0] for name in (*state.fields, "stderr", *_measures(state))}
    header, errors = ["value", "stderr"], [fit["stderr"]]
    if recipe.calibration is not None:
        header += ["random", "systematic"]
        errors += [
            np.sqrt(np.diag(state.flat(part)[0])) for part in ("cov_random", "cov_systematic")
        ]
    rows = []
    for j, name in enumerate(state.names):
        cells = rounded_together(fit["params"][j], *(error[j] for error in errors))
        if j in recipe.fixed:
            cells[1:] = ["fixed", *[""] * (len(errors) - 1)]
        rows.append((name, *cells))

    goodness = [("n", str(fit["n"]))]
    if fit["converged"]:
        goodness.append(("dof", _number(fit["dof"], 4) if fit["dof"] % 1 else f"{fit['dof']:.0f}"))
        goodness += [(name, _measure(name, fit[name])) for name in _measures(state)]

    warnings = [CAUSES[fit["trouble"] - 1]] if fit["trouble"] else []
    if fit["converged"] and fit["rank"] < len(recipe.free) and STEP not in warnings:
        lost = [
            name for name, error in zip(state.names, fit["stderr"], strict=True) if error == np.inf
        ]
        warnings.append(undetermined_message(lost))
    warnings += [text for text, found in _suspicions(state) if found[0]]
    warnings += _autocorrelation_advice(state)
    return Report(title, header, rows, goodness, list(_notes(state)), list(map(sentence, warnings)))


def _many(state: FitState, title: str) -> Report:
    solved = state.flat("converged")
    variables = _variables(state)
    if 0 < state.count <= FEW_PROBLEMS:
        header, rows = _row_for_each(state)
    elif len(variables) == state.count:
        header = ("value", "stderr")
        rows = [
            (f"{prefix}{name}", *rounded_together(value, error))
            for prefix, own in variables.items()
            for name, value, error in zip(
                state.names, state.flat("params")[own][0], state.flat("stderr")[own][0], strict=True
            )
        ]
    else:
        header = ("median", "min", "max", "median stderr")
        rows = [row for k, own in variables.items() for row in _spreads(state, k, own & solved)]
    # Problems with no data, such as land in an ocean grid, are no cause for a warning.
    counts = np.bincount(state.flat("trouble")[state.flat("n") > 0], minlength=len(CAUSES) + 1)
    found = list(zip(CAUSES, counts[1:], strict=True))
    deficient = solved & (state.flat("rank") < len(state.recipe.free))
    found.append(("the data do not determine every parameter", deficient.sum()))
    for text, suspect in _suspicions(state):
        if suspect.sum() > 10 * _SUSPECT_Q * solved.sum():
            found.append((text, suspect.sum()))
    warnings = [sentence(f"{text} ({n} of {state.count})") for text, n in found if n]
    warnings += map(sentence, _autocorrelation_advice(state))
    # A window that has not filled has points, but no trouble.
    empty = np.sum(~solved & ((state.flat("n") == 0) | (state.flat("trouble") == 0)))
    goodness = [("problems", str(state.count)), ("converged", str(solved.sum()))]
    if empty:
        goodness.append(("empty", str(empty)))
    if state.recipe.shared and solved.any():
        whole = overall(state)
        goodness += [(name, f"{whole[name]:.0f}") for name in ("n", "dof")]
        shown = (
            whole[["chi2", "reduced_chi2", "q"]].dropna() if state.recipe.noise.claims_scale else {}
        )
        goodness += [(str(name), _number(value, 4)) for name, value in shown.items()]
    return Report(title, header, rows, goodness, list(_notes(state)), warnings)


def _variables(state: FitState) -> dict[str, Bools]:
    """The problems of each variable, which may be unlike things, under a prefix for its rows.

    The many columns of a wide table are taken to be repeats of one measurement.
    """
    labels, axis, names = state.labels, 0, []
    if isinstance(labels, XarrayLabels) and VARIABLE in labels.lanes:
        axis, names = list(labels.lanes).index(VARIABLE), labels.coords[VARIABLE].values.tolist()
    elif isinstance(labels, PandasLabels) and labels.columns is not None:
        names = list(labels.columns) if len(labels.columns) <= FEW_PROBLEMS else []
    variable = np.indices(state.batch.shape)[axis].reshape(-1)
    found = {f"{name}: ": variable == k for k, name in enumerate(names)}
    return found if names and len(found) == len(names) else {"": np.ones(state.count, np.bool_)}


def _spreads(state: FitState, prefix: str, chosen: Bools) -> Iterator[tuple[str, ...]]:
    params, stderr = state.flat("params")[chosen].T, state.flat("stderr")[chosen].T
    for name, values, errors in zip(state.names, params, stderr, strict=True):
        known = errors[~np.isnan(errors)]
        error = float(np.quantile(known, 0.5, method="lower")) if known.size else math.nan
        spread = np.quantile(values, [0.5, 0, 1]) if values.size else [math.nan] * 3
        yield f"{prefix}{name}", *(_number(v, 4) for v in spread), _number(error, 2)


def _suspicions(state: FitState) -> Iterator[tuple[str, np.ndarray]]:
    # A problem keeps only its first cause, and empty points give both of these.
    doubts = (FEW_COUNTS, AT_BOUND) if state.recipe.noise.of_counts else ()
    unreliable = np.isin(state.flat("trouble"), [code_of(cause) for cause in doubts])
    q, dof = np.where(unreliable, np.nan, state.flat("q")), state.flat("dof")
    yield "q is tiny: the model is wrong, or the errors are understated", q < _SUSPECT_Q
    yield "q is nearly 1: the errors are overstated", (q > 1 - _SUSPECT_Q) & (dof >= 3)


def _autocorrelation_advice(state: FitState) -> Iterator[str]:
    if (rho := clear_autocorrelation(state)) is not None:
        yield (
            f"the residuals are autocorrelated (about {rho:.2f} at lag 1), so the errors are too "
            'small. Pass autocorrelation="auto"'
        )


def _notes(state: FitState) -> Iterator[str]:
    recipe = state.recipe
    if (scale := state.time_scale) is not None:
        yield f"Time is in {scale.unit}s since {'the year ' * scale.counts_years}{scale.origin}."
    if state.x[0].origin is not None:
        yield f"The model takes x - {state.x[0].origin!r}.".replace("- -", "+ ")
    if recipe.transform is not None:
        yield "The fit is to a transform of y."
    if recipe.noise.of_counts:
        yield f"The counts are taken as {recipe.noise.distribution.replace('poisson', 'Poisson')}."
    if state.y.levels:
        yield f"A success is {state.y.levels[1]!r}."
    if link := recipe.model.link:
        yield f"The terms add up to the {'logarithm of the mean' if link == 'log' else 'log-odds'}."
    if recipe.model.binned:
        yield "The model is a density, integrated over each bin."
    if recipe.shared:
        yield f"All problems share {', '.join(state.names[j] for j in recipe.shared)}."
    for tie in recipe.ties:
        sources = ", ".join(state.names[j] for j in tie.sources)
        yield f"{state.names[tie.place]} is tied to {sources}."
    if isinstance(recipe.noise, FollowsModel):
        yield "sigma follows the model's value."
    if recipe.priors:
        yield f"With a prior on {', '.join(state.names[j] for j in recipe.priors)}."
    if recipe.loss is not None:
        yield f"Robust, with the {recipe.loss.name} loss; the errors are asymptotic."
    elif recipe.noise.estimates_scale and not isinstance(recipe.covariance, Sandwich):
        yield "Errors are estimated from the scatter."
    if recipe.covariance.note:
        yield recipe.covariance.note
    if (
        isinstance(recipe.model, Curve)
        and not state.is_lazy
        and code_of(NOT_CONVERGED) in state.flat("trouble")
    ):
        yield "If the model has a best fit at all, p0, starts or bounds may help to find it."
