"""Fitting as a statistic, so that it runs on every container and in every view."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np
import scipy

from ..errors import listing
from ..kernels.runtime import Array, Bools, Floats
from ..stats.runs import Runs
from ..stats.statistic import COUNT, INFINITE, NO_VARIATION, TOO_FEW, Answer, Field, Statistic
from ..stats.tails import normal_pvalue, student_pvalue
from .counts import NEGLIGIBLE_COUNT, impossible_counts, rarer_count
from .estimation import Estimate, determined, estimate, parameters
from .factors import Triangle
from .forms import Line, Linear
from .objective import Objective
from .points import Points
from .preparing import check_values, prepare
from .recipe import Recipe
from .stacks import anywhere, inner, length

NOT_CONVERGED = "no convergence"
NO_START = "the model is not finite at its start"
NO_CONVERSION = "the transform or calibration is not finite, or is flat, at some y"
NO_PRIOR = "a prior that is missing or not finite"
IMPOSSIBLE_COUNTS = "the best fit expects impossible counts (choose a model that cannot)"
NO_FREEDOM = "too few points to estimate errors or judge the fit"
UNBOUNDED = "the data do not bound the slope, so the errors are infinite"
AT_BOUND = "a parameter is at its bound, where its error means little"
FEW_COUNTS = "many expected counts are below 5, so q is unreliable (use monte_carlo)"
RESCALED = "scale_errors changed sigma by more than a factor of 3"
# The field "trouble" holds a place in this list, counted from 1. Pickles store it: only append.
CAUSES = (
    *(TOO_FEW, INFINITE, NO_VARIATION, NO_CONVERSION, NO_PRIOR, NO_START, NOT_CONVERGED),
    *(IMPOSSIBLE_COUNTS, NO_FREEDOM, UNBOUNDED, AT_BOUND, RESCALED, FEW_COUNTS),
)

_VECTOR, _MATRIX = ("param",), ("param", "param2")
GOODNESS = {
    "n": COUNT,
    "dof": Field("degrees of freedom", dtype=np.int64),
    "chi2": Field("chi-square"),
    "reduced_chi2": Field("chi-square per degree of freedom"),
    "q": Field("probability of a larger chi-square"),
    "r2": Field("coefficient of determination"),
    "residual_std": Field("standard deviation of the residuals", {"y": 1}),
    "abs_dev": Field("mean absolute residual", {"y": 1}),
    "rank": Field("number of parameters that the data determine", dtype=np.int64),
    "converged": Field("whether a minimum was found", dtype=np.bool_),
}


@dataclass(frozen=True)
class Fitting(Statistic):
    """Columns are "y", "x" (then "x1", ...), and any of "sigma", "sigma_x", "trials" and "row"."""

    recipe: Recipe

    @property
    def title(self) -> str:
        return self.recipe.form.title

    @property
    def fields(self) -> Mapping[str, Field]:
        fields = {
            "params": Field("fitted parameters", axes=_VECTOR),
            "stderr": Field("standard errors", axes=_VECTOR),
            "pvalues": Field("p-values against zero", axes=_VECTOR),
            "cov": Field("covariance of the parameters", axes=_MATRIX),
            **GOODNESS,
            "scale": Field("factor on the stated errors"),
            "trouble": Field("first cause of trouble", dtype=np.int8),
            "root": Field("independent moves of the coefficients", axes=_MATRIX),
        }
        if isinstance(self.recipe.form, Linear):
            fields["coefficients"] = Field("coefficients about the centre", axes=_VECTOR)
            fields["centre"] = Field("centre of the terms", axes=_VECTOR)
        if self.recipe.calibration is not None:
            fields["cov_random"] = Field("covariance from the readings", axes=_MATRIX)
            fields["cov_systematic"] = Field("covariance from the calibration", axes=_MATRIX)
            fields["drifts"] = Field("moves from the calibration", axes=("source", "param"))
        return fields

    @property
    def axes(self) -> Mapping[str, Sequence[Hashable]]:
        names, calibration = self.recipe.form.names, self.recipe.calibration
        sources = range(0 if calibration is None else len(calibration.root))
        return {"param": names, "param2": names, "source": sources}

    @property
    def block_values(self) -> int:
        # A search makes many small calls for each block, so it gets as much as memory allows.
        room = 2**18 if isinstance(self.recipe.form, Linear) else 3 * 2**17
        return room // max(len(self.recipe.form.names) + 1, 4)

    def compute(self, *samples: Runs) -> Answer:
        (runs,) = samples
        check_values(self.recipe, runs.columns)
        fields = blank_fields(self, len(runs))
        fields["n"] = runs.sizes
        enough = runs.sizes >= max(len(self.recipe.free) - len(self.recipe.priors), 1)
        causes = {cause: np.zeros(len(runs), np.bool_) for cause in CAUSES}
        causes[TOO_FEW], causes[INFINITE] = ~enough, _has_infinity(runs)
        entangled = np.zeros(fields["params"].shape, np.bool_)

        for problems, recipe, points in prepare(self.recipe, runs, enough & ~causes[INFINITE]):
            usable = np.ones(len(points), np.bool_)
            for cause, troubled in _obstacles(recipe, points):
                causes[cause][problems] |= troubled
                usable &= ~troubled
            if not usable.any():
                continue
            problems, points = problems[usable], points.take(usable)
            fit = estimate(recipe, points)
            found, troubles, entangled[problems] = _describe(recipe, points, fit)
            for cause, troubled in troubles.items():
                causes[cause][problems] |= troubled
            solved = found["converged"]
            for name, values in found.items():
                fields[name][problems[solved]] = values[solved]

        fields["trouble"] = first_cause(causes)
        entangled &= fields["converged"][:, None]
        return Answer(fields, _entanglements(self.recipe.form.names, entangled) | causes)


def blank_fields(statistic: Statistic, count: int) -> dict[str, Array]:
    return {
        name: np.full(
            (count, *statistic.shape_of(name)),
            np.nan if field.dtype == np.float64 else 0,
            field.dtype,
        )
        for name, field in statistic.fields.items()
    }


def first_cause(causes: Mapping[str, Bools]) -> Array:
    codes = [np.int8(CAUSES.index(cause) + 1) for cause in causes]
    return np.select(list(causes.values()), codes, np.int8(0))


def judge(recipe: Recipe, fields: Mapping[str, Array]) -> tuple[dict[str, Array], dict[str, Bools]]:
    """The fields and troubles that follow from the parameters, errors, χ², dof and scale."""
    chi2, dof, stderr = fields["chi2"], fields["dof"], fields["stderr"]
    freedom = np.where(dof > 0, dof, np.nan)
    ratio = fields["params"] / stderr
    if recipe.uses_student:
        pvalues, q = student_pvalue(ratio, freedom[:, None]), np.full(chi2.shape, np.nan)
    else:
        pvalues = normal_pvalue(ratio, "two-sided")
        q = np.where(dof > 0, scipy.special.chdtrc(freedom, chi2), np.nan)
    pvalues[:, recipe.fixed] = np.nan
    troubles = {NO_FREEDOM: (dof <= 0) | np.isnan(stderr).any(axis=1)}
    if recipe.scale_errors:
        troubles[RESCALED] = (fields["scale"] > 3) | (fields["scale"] < 1 / 3)
    return {"pvalues": pvalues, "q": q, "reduced_chi2": chi2 / freedom}, troubles


def entanglement(names: Sequence[str]) -> str:
    return f"the data do not determine {listing(names)}, whose errors are infinite"


def _has_infinity(runs: Runs) -> Bools:
    troubled = np.zeros(len(runs), np.bool_)
    for column in runs.columns.values():
        troubled[np.searchsorted(runs.bounds, np.flatnonzero(np.isinf(column)), "right") - 1] = True
    return troubled


def _obstacles(recipe: Recipe, points: Points) -> Iterator[tuple[str, Bools]]:
    if recipe.transform is not None or recipe.calibration is not None:
        spread = np.hypot(points.sigma, 0 if points.sigma_x is None else points.sigma_x)
        yield NO_CONVERSION, anywhere(~np.isfinite(points.y + spread) | (spread == 0))
    if points.prior is not None:
        yield NO_PRIOR, anywhere(~np.isfinite(points.prior.target))
        if recipe.estimates_scale:
            yield TOO_FEW, points.sizes <= len(recipe.free)
    at_start = recipe.form.values(points, points.start)
    cause = INFINITE if isinstance(recipe.form, Linear) else NO_START
    yield cause, anywhere(~np.isfinite(at_start))


def _describe(
    recipe: Recipe, points: Points, fit: Estimate
) -> tuple[dict[str, Array], dict[str, Bools], Bools]:
    """A block's fields, its troubles, and which of its parameters are entangled."""
    expected = recipe.form.values(points, fit.coefficients)
    dof = points.rows - fit.rank
    errors, entangled = _errors(recipe, points, fit)
    fields = {
        "params": parameters(recipe, points, fit),
        **errors,
        "dof": dof,
        "chi2": fit.chi2,
        **_scatter(recipe, points, fit, expected),
        "rank": fit.rank,
        "scale": fit.scale,
        "root": fit.root,
    }
    if isinstance(recipe.form, Linear):
        fields |= {"coefficients": fit.coefficients, "centre": points.centre}
    verdicts, doubts = judge(recipe, fields)

    failures = {NOT_CONVERGED: ~fit.converged}
    at_bound = (fit.coefficients == points.low) | (fit.coefficients == points.high)
    doubts[AT_BOUND] = anywhere(at_bound[:, recipe.free])
    failures[NO_VARIATION] = np.zeros(len(points), np.bool_)
    if isinstance(recipe.form, Line):
        failures[NO_VARIATION] = fit.rank < len(recipe.free)
    if recipe.counts:
        rarer = rarer_count(points, expected)
        failures[IMPOSSIBLE_COUNTS] = fit.converged & impossible_counts(points, expected)
        failures[NO_VARIATION] |= ~anywhere(np.abs(rarer) > NEGLIGIBLE_COUNT)
        if isinstance(recipe.form, Linear):
            doubts[AT_BOUND] |= anywhere(rarer < NEGLIGIBLE_COUNT)
        if not recipe.estimates_scale:
            doubts[FEW_COUNTS] = np.mean(rarer < 5, axis=1, where=points.used) > 0.2
    doubts[UNBOUNDED] = anywhere(anywhere(np.isinf(fit.root)))
    fields["converged"] = ~np.logical_or.reduce(list(failures.values()))
    return fields | verdicts, failures | doubts, entangled


def _errors(recipe: Recipe, points: Points, fit: Estimate) -> tuple[dict[str, Array], Bools]:
    form, seen = recipe.form, determined(fit.root, fit.rank)
    conversion = np.eye(len(form.names))
    if isinstance(form, Linear):
        conversion = form.conversion(points.centre).mT
    moves = fit.root @ conversion
    entangled = np.isinf(fit.root).any(axis=1)
    if (fit.rank < len(recipe.free)).any():
        blur = fit.blur[:, None, None] * (np.abs(fit.root) @ np.abs(conversion))
        entangled |= (~seen & (np.abs(moves) > blur)).any(axis=1)
        moves = np.where(seen, moves, 0)

    def covariance(moves: Floats) -> Floats:
        cov = moves.mT @ moves
        problem, param = np.nonzero(entangled)
        cov[problem, param], cov[problem, :, param] = np.nan, np.nan
        cov[problem, param, param] = np.inf
        return cov

    fields = {}
    if points.shifts is not None:
        drifts = _drifts(recipe, points, fit)
        fields = {
            "drifts": drifts,
            "cov_random": covariance(moves),
            "cov_systematic": covariance(drifts @ conversion),
        }
        moves = np.concatenate([moves, drifts @ conversion], axis=1)
    fields |= {"cov": covariance(moves), "stderr": np.where(entangled, np.inf, length(moves.mT))}
    return fields, entangled & (fit.rank < len(recipe.free))[:, None]


def _drifts(recipe: Recipe, points: Points, fit: Estimate) -> Floats:
    """How each calibration error moves the coefficients: the linear fit to its shift in y."""
    assert points.shifts is not None
    weights = points.used / recipe.spread(points, fit.coefficients)
    if points.prior is not None:
        weights /= fit.scale[:, None]
    if recipe.loss is not None:  # A point that the fit ignores cannot move it.
        z = (points.y - recipe.form.values(points, fit.coefficients)) * points.used
        z /= recipe.spread(points, fit.coefficients) * fit.scale[:, None]
        weights *= np.sqrt(np.minimum(recipe.loss.weight(z), 1))
    objective = Objective(recipe.form, points, recipe.free, weights)
    position = fit.coefficients[:, recipe.free]
    found = objective.derivatives(position, objective.values(position))
    root = Triangle.of(found.columns, objective.target, found.errors).spectrum().root
    response = root @ found.columns[..., : weights.shape[1]]
    drifts = np.zeros((*points.shifts.shape[:2], len(recipe.form.names)))
    drifts[..., recipe.free] = objective.whiten(points.shifts) @ response.mT @ root
    return drifts


def _scatter(recipe: Recipe, points: Points, fit: Estimate, expected: Floats) -> dict[str, Floats]:
    """The size of the residuals, in y's units and against the spread of y itself."""
    residuals, deviations = points.y - expected, points.y - points.y[:, :1]
    if recipe.has_errors or points.sizes.min() < points.y.shape[1]:
        used, spread = points.used, np.abs(recipe.spread(points, fit.coefficients))
        weights = used * (spread.min(axis=1, keepdims=True) / spread if recipe.has_errors else 1.0)
        total = inner(weights, weights)
        deviations -= (inner(weights * weights, deviations) / total)[:, None]
        unexplained, whole = length(weights * residuals), length(weights * deviations)
        abs_dev = np.mean(np.abs(residuals), axis=1, where=used)
    else:
        total = points.sizes.astype(np.float64)
        deviations -= deviations.mean(axis=1, keepdims=True)
        unexplained, whole = length(residuals), length(deviations)
        abs_dev = np.abs(residuals).mean(axis=1)
    dof = points.rows - fit.rank
    return {
        "r2": np.where(whole > 0, 1 - (unexplained / whole) ** 2, np.nan),
        "residual_std": unexplained
        * np.sqrt(points.sizes / total / np.where(dof > 0, dof, np.nan)),
        "abs_dev": abs_dev,
    }


def _entanglements(names: Sequence[str], entangled: Bools) -> dict[str, Bools]:
    patterns = np.unique(entangled[entangled.any(axis=1)], axis=0) if entangled.any() else ()
    return {
        entanglement(list(compress(names, pattern))): (entangled == pattern).all(1)
        for pattern in patterns
    }
