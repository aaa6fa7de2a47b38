"""A fit's fields: those that it keeps, and those that follow from them when they are read."""

import functools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy

from nrstats_accessors.engine.runs import Runs
from nrstats_accessors.engine.statistic import COUNT, Answer, Field, Statistic
from nrstats_accessors.fitting.covariance.correction import DEFICIT, ERROR_DOF, UNKNOWN_ERRORS
from nrstats_accessors.fitting.covariance.factors import determined, net_errors
from nrstats_accessors.fitting.estimate import Estimate
from nrstats_accessors.fitting.models.linear import Linear
from nrstats_accessors.fitting.problem_arrays import any_along_last, norm
from nrstats_accessors.fitting.recipe import Recipe
from nrstats_accessors.fitting.rounding import is_exact
from nrstats_accessors.kernels.runtime import Array, Bools, Floats, Ints
from nrstats_accessors.stats.pvalues.tails import normal_pvalue, student_pvalue

_VECTOR, _MATRIX = ("param",), ("param", "param2")
_ALWAYS_KEPT = {
    "params": Field("fitted parameters", axes=_VECTOR),
    "cov_factor": Field("factor of the coefficients' covariance", axes=_MATRIX),
    "null_tolerance": Field("relative error of the null space"),
    "n": COUNT,
    "dof": Field("degrees of freedom", dtype=np.int64),
    "rank": Field("number of parameters that the data determine", dtype=np.int64),
    "chi2": Field("chi-square"),
    "scale": Field("factor on the stated errors"),
    "rms_residual": Field("weighted scatter about the fit", {"y": 1}),
    "rms_deviation": Field("weighted scatter about the mean", {"y": 1}),
    "abs_dev": Field("mean absolute residual", {"y": 1}),
    "converged": Field("whether a minimum was found", dtype=np.bool_),
    "trouble": Field("first cause of trouble", dtype=np.int8),
}
_OF_LINEAR_MODELS = {
    "coefficients": Field("coefficients about the centre", axes=_VECTOR),
    "centre": Field("centre of the terms", axes=_VECTOR),
}
DERIVED = {
    "stderr": Field("standard errors", axes=_VECTOR),
    "pvalues": Field("p-values against zero", axes=_VECTOR),
    "cov": Field("covariance of the parameters", axes=_MATRIX),
    "corr": Field("correlation of the parameters", axes=_MATRIX),
    "cov_random": Field("covariance from the readings", axes=_MATRIX),
    "cov_systematic": Field("covariance from the calibration", axes=_MATRIX),
    "reduced_chi2": Field("chi-square per degree of freedom"),
    "q": Field("probability of a larger chi-square"),
    "r2": Field("coefficient of determination"),
    "residual_std": Field("standard deviation of the residuals", {"y": 1}),
}
FIELDS = _ALWAYS_KEPT | DERIVED
_GOODNESS = "n dof chi2 reduced_chi2 q r2 residual_std abs_dev rank converged"
GOODNESS = {name: FIELDS[name] for name in _GOODNESS.split()}


class Scatter(NamedTuple):
    """`sparse` says that q is not to be given, because the counts of a regression are small."""

    n: Ints
    rms_residual: Floats
    rms_deviation: Floats
    abs_dev: Floats
    sparse: Bools | None = None


_OF_SOLVERS = (*Estimate.__annotations__, *Scatter._fields)


def kept_fields(recipe: Recipe) -> dict[str, Field]:
    """Those that a solver gives."""
    fields = _ALWAYS_KEPT | (_OF_LINEAR_MODELS if isinstance(recipe.model, Linear) else {})
    if recipe.model.link:
        fields["sparse"] = Field("whether many expected counts are small", dtype=np.bool_)
    if recipe.covariance.point_count != "n":
        fields["dof"] = replace(fields["dof"], dtype=np.float64)
    if recipe.shared:
        fields["error_dof"] = ERROR_DOF
    return fields


def fields_of(fit: Estimate, scatter: Scatter) -> dict[str, Array]:
    """All that may be kept, but for the trouble."""
    found = vars(fit) | scatter._asdict()
    return {name: found[name] for name in _OF_SOLVERS if found[name] is not None}


def uses_student(recipe: Recipe) -> bool:
    return recipe.noise.estimates_scale or recipe.covariance.reads_residuals


def error_dof(fit: Mapping[str, Array]) -> Array:
    """The degrees of freedom of Student's t, which are fewer than `dof` if points are dependent."""
    return fit.get("error_dof", fit["dof"])


class Outputs(Mapping[str, Array]):
    """The `known` fields of a row of problems, and each of the `DERIVED` when it is first read.

    It lists only the known ones. NumPy's floating-point warnings must be off.
    """

    def __init__(self, recipe: Recipe, known: Mapping[str, Array]) -> None:
        self._recipe, self._known, self._derived = recipe, known, dict[str, Array]()

    def __getitem__(self, name: str) -> Array:
        if name in self._known or name not in DERIVED:
            return self._known[name]
        if name not in self._derived:
            self._derived[name] = getattr(self, f"_{name}")()
        return self._derived[name]

    def __contains__(self, name: object) -> bool:
        return name in self._known or name in DERIVED

    def __iter__(self) -> Iterator[str]:
        return iter(self._known)

    def __len__(self) -> int:
        return len(self._known)

    @functools.cached_property
    def undetermined(self) -> Bools:
        """The parameters whose errors are infinite, or that the null space involves."""
        model, factor = self._recipe.model, self["cov_factor"]
        unseen = factor * ~determined(factor, self["rank"]) * self._is_deficient[:, None, None]
        conversion = model.conversion(self.get("centre", self["params"])).mT
        noise = self["null_tolerance"][:, None, None] * (np.abs(unseen) @ np.abs(conversion))
        return any_along_last((np.isinf(factor) | (np.abs(unseen @ conversion) > noise)).mT)

    @property
    def _is_deficient(self) -> Bools:
        return self["converged"] & (self["rank"] < len(self._recipe.free))

    @functools.cached_property
    def _is_regular(self) -> bool:
        return not (
            np.count_nonzero(self._is_deficient) or np.count_nonzero(np.isinf(self["cov_factor"]))
        )

    @functools.cached_property
    def _random_factor(self) -> Floats:
        factor = self["cov_factor"]
        if not self._is_regular:
            factor = np.where(np.isinf(factor), 0, factor) * determined(factor, self["rank"])
        return self._recipe.model.to_params(self.get("centre"), factor)

    @property
    def _systematic_factor(self) -> Floats:
        return self._recipe.model.to_params(self.get("centre"), self["systematic_shifts"])

    @property
    def _deficit(self) -> Floats:
        return self._recipe.model.to_params(self.get("centre"), self[DEFICIT])

    @property
    def _total_factor(self) -> Floats:
        if "systematic_shifts" not in self._known:
            return self._random_factor
        return np.concatenate([self._random_factor, self._systematic_factor], axis=1)

    @functools.cached_property
    def _freedom(self) -> Floats:
        return np.where(self["dof"] > 0, self["dof"], np.nan)

    def _covariance(self, factor: Floats, is_random: bool = True) -> Floats:
        cov = np.ascontiguousarray(factor.mT) @ factor
        if is_random and DEFICIT in self._known:
            cov -= self._deficit.mT @ self._deficit
        if not self._is_regular:
            problem, param = np.nonzero(self.undetermined)
            cov[problem, param], cov[problem, :, param] = np.nan, np.nan
            cov[problem, param, param] = np.inf
        if UNKNOWN_ERRORS in self._known:
            problem, param = np.nonzero(self[UNKNOWN_ERRORS] == 1)
            cov[problem, param], cov[problem, :, param] = np.nan, np.nan
        return cov

    def _stderr(self) -> Floats:
        stderr = norm(self._total_factor.mT)
        if DEFICIT in self._known:
            stderr = net_errors(stderr, self._deficit)
        if UNKNOWN_ERRORS in self._known:
            stderr[self[UNKNOWN_ERRORS] == 1] = np.nan
        return stderr if self._is_regular else np.where(self.undetermined, np.inf, stderr)

    def _pvalues(self) -> Floats:
        ratio = self["params"] / self["stderr"]
        if uses_student(self._recipe):
            dof = self.get("error_dof", self._freedom)
            pvalues = student_pvalue(ratio, dof[:, None] + np.zeros(ratio.shape))
            pvalues[is_exact(self._recipe, self)] = np.nan
        else:
            pvalues = normal_pvalue(ratio, "two-sided")
        if self._recipe.fixed:
            pvalues[:, self._recipe.fixed] = np.nan
            # So is a parameter that follows fixed ones alone.
            tied = self._recipe.tied
            pvalues[:, tied] = np.where(self["stderr"][:, tied] == 0, np.nan, pvalues[:, tied])
        return pvalues

    def _cov(self) -> Floats:
        return self._covariance(self._total_factor)

    def _corr(self) -> Floats:
        stderr = np.where(self["stderr"] > 0, self["stderr"], np.nan)
        return np.clip(self["cov"] / stderr[:, None] / stderr[..., None], -1, 1)

    def _cov_random(self) -> Floats:
        if "systematic_shifts" not in self._known:
            return self["cov"]
        return self._covariance(self._random_factor)

    def _cov_systematic(self) -> Floats:
        if "systematic_shifts" not in self._known:
            zeros = np.zeros(self["cov_factor"].shape)
            return np.where(self["converged"][:, None, None], zeros, np.nan)
        return self._covariance(self._systematic_factor, is_random=False)

    def _reduced_chi2(self) -> Floats:
        return self["chi2"] / self._freedom

    def _q(self) -> Floats:
        if uses_student(self._recipe):
            return np.full(self["chi2"].shape, np.nan)
        q = scipy.special.chdtrc(self._freedom, self["chi2"])
        return np.where(np.isnan(self._freedom) | self.get("sparse", False), np.nan, q)

    def _r2(self) -> Floats:
        spread = self["rms_deviation"]
        return np.where(spread > 0, 1 - (self["rms_residual"] / spread) ** 2, np.nan)

    def _residual_std(self) -> Floats:
        points = self[self._recipe.covariance.point_count]
        return self["rms_residual"] * np.sqrt(points / self._freedom)


@dataclass(frozen=True)
class Derivation(Statistic):
    """The `Outputs` of the kept fields in `per_problem`, for many problems or for lazy ones."""

    recipe: Recipe

    title = "Fit"
    fields = DERIVED

    @property
    def axes(self) -> Mapping[str, tuple[str, ...]]:
        return dict.fromkeys(_MATRIX, self.recipe.model.names)

    def compute(self, *samples: Runs) -> Answer:
        fit = Outputs(self.recipe, samples[0].per_problem)
        return Answer({name: fit[name] for name in self.outputs})
