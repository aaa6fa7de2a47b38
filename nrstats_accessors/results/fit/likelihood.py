"""Judging fits by their likelihood: alone, all problems together, or one against another."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from nrstats_accessors.engine.statistic import PVALUE, Field
from nrstats_accessors.errors import warn
from nrstats_accessors.fitting.exclusions import check_allows, refusal
from nrstats_accessors.fitting.inference.likelihood import DEVIANCE, Likelihood, is_overstated
from nrstats_accessors.fitting.noise.gaussian import Correlated
from nrstats_accessors.fitting.outputs import uses_student
from nrstats_accessors.fitting.rounding import is_exact
from nrstats_accessors.kernels.runtime import Array
from nrstats_accessors.layouts.outputs.result import Result, make_result
from nrstats_accessors.layouts.typing import Table
from nrstats_accessors.results.fit.state import FitState

_CRITERIA = {
    "loglik": Field("log-likelihood"),
    "aic": Field("Akaike's information criterion"),
    "bic": Field("Bayesian information criterion"),
}
_COMPARISON = {
    "statistic": Field("test statistic"),
    "pvalue": PVALUE,
    "dof": Field("number of further parameters", dtype=np.int64),
    "delta_aic": Field("AIC of the full fit less that of the simple one"),
    "delta_bic": Field("BIC of the full fit less that of the simple one"),
}
_NO_TEST = (
    "There is no test{}: full must have more parameters than simple, fewer than there are points, "
    "and fit no worse. It may not contain simple as a special case, or be at a wrong minimum. "
    "delta_aic and delta_bic need no such nesting."
)
_EXACT = "There is no test{}: the residuals are only rounding, and there is no scatter to judge by."
_FEW_COUNTS = (
    "With so few counts for each parameter, the p-value is too small{}. Compare the statistic with "
    "those of counts drawn about the simple fit, or fit fewer terms."
)


@dataclass(frozen=True)
class _Totals:
    """Sums over each problem, or over all of them. The problems that failed count as NaN."""

    profiled: bool  # Whether σ is unknown, and is taken at its most likely value.
    n: Array
    rank: Array
    chi2: Array
    deviance: Array
    saturated: Array
    variance: Array

    @classmethod
    def of(cls, state: FitState, found: dict[str, Array], joint: bool) -> "_Totals":
        fields, recipe = state.fields, state.recipe
        rank = fields["rank"] + found.get("infinite", 0)
        parts = [fields["n"], rank, fields["chi2"], found["deviance"], found["saturated"]]
        parts.append(found.get("variance", np.array(np.nan)))
        if joint:
            solved = fields["converged"]
            parts = [np.where(solved, values, 0).sum() for values in parts]
            parts[1] = parts[0] + _prior_rows(state) - _overall_dof(state)
            parts[3] = np.where(solved.any(), parts[3], np.nan)
        return cls(recipe.noise.estimates_scale and not recipe.noise.of_counts, *parts)

    @property
    def loglik(self) -> Array:
        if not self.profiled:
            return self.saturated - self.deviance / 2
        return self.saturated - self.n / 2 * (np.log(self.deviance / self.n) + 1)

    @property
    def aic(self) -> Array:
        return 2 * self.rank - 2 * self.loglik

    @property
    def bic(self) -> Array:
        return self.rank * np.log(self.n) - 2 * self.loglik


def criterion(state: FitState, name: str) -> Any:
    """One of the `_CRITERIA` for each problem or, if they share parameters, for the whole."""
    joint = _is_joint(state, name)
    with np.errstate(all="ignore"):
        values = getattr(_Totals.of(state, _likelihood(state), joint), name)
    return np.float64(values) if joint else state.labelled(name, values, _CRITERIA[name])


def deviance(state: FitState) -> Any:
    return state.labelled("deviance", _likelihood(state)["deviance"].copy(), DEVIANCE)


def overall(state: FitState) -> Result:
    _is_joint(state, "overall")
    solved = state.flat("converged")
    n, chi2 = (state.flat(name)[solved].sum() for name in ("n", "chi2"))
    dof, chi2 = int(_overall_dof(state)), chi2 if solved.any() else np.nan
    unknown = uses_student(state.recipe) or np.isnan(state.flat("q")[state.flat("dof") > 0]).any()
    q = np.nan if unknown or dof <= 0 else scipy.special.chdtrc(dof, chi2)
    values = np.array([n, dof, chi2, chi2 / dof if dof > 0 else np.nan, q], np.float64)
    return make_result("All problems together", ("n", "dof", "chi2", "reduced_chi2", "q"), values)


def compare(simple: FitState, full: FitState) -> Table:
    _check_comparable(simple, full)
    simple, full = simple.in_memory(), full.in_memory()
    joint = _is_joint(simple, "compare_fits") | _is_joint(full, "compare_fits")
    found = [state.reduce(Likelihood(state.recipe)) for state in (simple, full)]
    solved = simple.fields["converged"] & full.fields["converged"]
    _check_same_data(simple, full, found[0]["checksum"] != found[1]["checksum"], solved, joint)
    with np.errstate(all="ignore"):
        less, more = (_Totals.of(s, f, joint) for s, f in zip((simple, full), found, strict=True))
        solved = np.array(solved.any()) if joint else solved
        dof, gain = (more.rank - less.rank) * solved, less.deviance - more.deviance
        if np.any(dof < 0) and not np.any(dof > 0):
            raise ValueError("simple has more free parameters than full. Pass them the other way.")
        worse = gain < -1e-7 * more.deviance
        exact = _has_no_scatter(full, joint)
        gain = np.where((dof > 0) & ~worse & ~exact, np.maximum(gain, 0), np.nan)
        too_few_counts = np.array(False)
        if full.recipe.noise.estimates_scale:
            title, left = (
                "F test of two fits",
                np.where(more.n > more.rank, more.n - more.rank, np.nan),
            )
            statistic = gain / dof / (more.chi2 / left)
            pvalue = scipy.special.fdtrc(dof, left, statistic)
        else:
            title, statistic = "Likelihood-ratio test of two fits", gain
            pvalue = scipy.special.chdtrc(dof, gain)
            overstated = is_overstated(gain, dof, less.rank + more.rank, less.variance)
            too_few_counts = full.recipe.noise.of_counts & overstated
        criteria = np.where(exact, np.nan, [more.aic - less.aic, more.bic - less.bic])
        numbers = statistic, pvalue, dof, *criteria
    flagged = {_EXACT: exact, _NO_TEST: np.isnan(pvalue) & ~exact, _FEW_COUNTS: too_few_counts}
    remarks = [
        remark.format(f" in {count} of {np.size(solved)} problems" * (np.size(solved) > 1))
        for remark, flags in flagged.items()
        if (count := np.count_nonzero(solved & flags))
    ]
    if remarks:
        warn(" ".join(remarks))
    if joint:
        return make_result(title, tuple(_COMPARISON), np.array(numbers, np.float64))
    return full.table(title, dict(zip(_COMPARISON, numbers, strict=True)), _COMPARISON)


def _has_no_scatter(state: FitState, joint: bool) -> Array:
    """Where σ would be read from residuals that are only rounding."""
    fields = state.fields
    exact = (
        is_exact(state.recipe, fields) & (fields["dof"] > 0) & state.recipe.noise.estimates_scale
    )
    return np.asarray(np.all(exact | ~fields["converged"])) if joint else exact


def _likelihood(state: FitState) -> dict[str, Array]:
    recipe, fields = state.recipe, state.fields
    if reason := refusal(state.recipe, "likelihood"):
        warn(f"{reason}, so its likelihood is NaN.")
        return dict.fromkeys(("deviance", "saturated"), fields["chi2"] * np.nan)
    if recipe.noise.is_stated or recipe.priors:
        return state.reduce(Likelihood(recipe))
    return {"deviance": fields["chi2"], "saturated": -np.log(2 * np.pi) / 2 * fields["n"]}


def _is_joint(state: FitState, what: str) -> bool:
    if state.recipe.shared and state.is_single:
        raise TypeError(
            f"With shared parameters, {what} is for the whole Fit, not for one problem."
        )
    return bool(state.recipe.shared)


def _overall_dof(state: FitState) -> Array:
    solved = state.fields["converged"]
    if state.recipe.shared:
        return np.where(solved, state.fields["error_dof"], 0).max()
    return np.where(solved, state.fields["dof"], 0).sum()


def _prior_rows(state: FitState) -> Array:
    common = state.recipe.shared_priors
    return (len(state.recipe.priors) - common) * state.fields["converged"].sum() + common


def _check_comparable(simple: FitState, full: FitState) -> None:
    for state in (simple, full):
        if reason := refusal(state.recipe, "likelihood"):
            raise TypeError(f"{reason}, so it has no likelihood to compare.")
        check_allows(state.recipe, "compare")
        if state.recipe.covariance.reads_residuals or state.recipe.priors:
            raise TypeError(
                "The test holds for independent points and no priors, so not with autocorrelation, "
                "cov_type, cluster or prior. Use the full fit's pvalues or anova() instead."
            )
    if simple.batch.shape != full.batch.shape:
        raise ValueError("The fits are to different data: they hold different problems.")
    first, second = simple.recipe.noise, full.recipe.noise
    traits = [(n.distribution, n.estimates_scale, n.follows_fit) for n in (first, second)]
    matrices = [
        n.correlation if isinstance(n, Correlated) else np.empty(0) for n in (first, second)
    ]
    if traits[0] != traits[1] or not np.array_equal(matrices[0], matrices[1], equal_nan=True):
        raise ValueError("The fits state different errors for the data. Give both the same.")


def _check_same_data(
    simple: FitState, full: FitState, unlike: Array, solved: Array, joint: bool
) -> None:
    if np.any(simple.fields["n"] != full.fields["n"]):
        raise ValueError(
            "The fits are to different data: they use different numbers of points. If a predictor "
            "has gaps, drop those rows from both."
        )
    if np.any(unlike & solved):
        raise ValueError("The fits are to different data: y, its transform or its errors differ.")
    if joint and np.any(simple.fields["converged"] != full.fields["converged"]):
        raise ValueError(
            "The fits are to different data: some problems failed in only one. Leave those out."
        )
