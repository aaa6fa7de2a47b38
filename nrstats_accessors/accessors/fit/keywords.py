"""The keywords that the four fit methods share, and the combinations that have no meaning."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from inspect import Parameter
from typing import TypedDict, TypeVar, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from nrstats_accessors.engine.autocorrelation import METHODS
from nrstats_accessors.errors import check_choice
from nrstats_accessors.fitting.models.links import LINKS
from nrstats_accessors.kernels.runtime import Floats
from nrstats_accessors.layouts.typing import Dim, PerProblem, RowMatrix, TimeLike, Variable
from nrstats_accessors.results.calibration import Calibration
from nrstats_accessors.results.fit.fit import Fit

Method = TypeVar("Method", bound=Callable[..., Fit])

_NOISES = ("gaussian", "poisson", "binomial")
_LEAST_SQUARES_ONLY = "the correction holds for plain least squares only"
_ONE_BY_ONE = "the correction is made for one problem at a time, and a shared parameter spans them"
_CLASHES = {
    ("sigma", "cov"): "cov holds the variances too",
    ("sigma", "noise"): "counts set their own errors",
    ("cov", "noise"): "counts set their own errors",
    ("sigma_x", "cov"): "errors in x are only taken point by point",
    ("loss", "cov"): "a correlated point cannot be discounted by itself",
    ("loss", "noise"): "a symmetric loss would bias counts, which are skewed",
    ("weights", "sigma"): "relative errors are sigma with scale_errors=True",
    ("weights", "cov"): "cov sets the weights",
    ("weights", "noise"): "counts set their own weights",
    ("weights", "sigma_x"): "errors in x can only be set against errors in y, so pass sigma",
    ("autocorrelation", "cov"): "cov holds the correlations already",
    ("autocorrelation", "loss"): _LEAST_SQUARES_ONLY,
    ("autocorrelation", "noise"): _LEAST_SQUARES_ONLY,
    ("autocorrelation", "sigma_x"): _LEAST_SQUARES_ONLY,
    ("autocorrelation", "prior"): "the data would outweigh the prior as if they were independent",
    ("transform", "noise"): "transformed counts are no longer counts; transform the model instead",
    ("calibration", "noise"): "calibrated counts are no longer counts; convert the model instead",
    ("cov_type", "cluster"): "each asks for its own kind of sandwich errors",
    ("shared", "autocorrelation"): _ONE_BY_ONE,
    ("shared", "calibration"): "calibrate y first, and propagate the calibration's errors yourself",
}
for _sandwich in ("cov_type", "cluster"):
    _CLASHES |= {(_sandwich, other): _LEAST_SQUARES_ONLY for other in ("loss", "noise", "sigma_x")}
    _CLASHES |= {
        (_sandwich, "cov"): "cov states the errors that a sandwich would estimate",
        (_sandwich, "autocorrelation"): "each would correct the errors for the same dependence",
        (_sandwich, "prior"): "a prior has no residuals from which to estimate its variance",
        (_sandwich, "shared"): _ONE_BY_ONE,
    }


class FitKeywords(TypedDict, total=False):
    sigma: Variable
    scale_errors: bool
    weights: Variable
    autocorrelation: str | None
    cov_type: str | None
    cluster: Variable
    sigma_x: Variable | Sequence[Variable]
    cov: RowMatrix
    noise: str | None
    trials: Variable
    link: str | None
    loss: str | Callable[[Floats], ArrayLike] | None
    tuning: float | None
    fixed: Mapping[str, PerProblem[float]] | pd.Series | None
    prior: Mapping[str, tuple[PerProblem[float], PerProblem[float]]] | Fit | None
    shared: str | Sequence[str] | None
    calibration: Calibration | Fit | None
    transform: Callable[[Floats], ArrayLike] | None
    unit: str | None
    origin: TimeLike | None
    dim: Dim


def with_fit_keywords(method: Method) -> Method:
    """Spell out ``**keywords`` in a method's signature, for `help` and tab completion."""
    signature = inspect.signature(method)
    *own, _ = signature.parameters.values()
    shared = [
        Parameter(name, Parameter.KEYWORD_ONLY, default=False if kind is bool else None)
        for name, kind in FitKeywords.__annotations__.items()
    ]
    method.__signature__ = signature.replace(parameters=own + shared)  # type: ignore[attr-defined]
    return method


def checked(given: FitKeywords) -> FitKeywords:
    """The keywords that ask for something."""
    if not isinstance(scale_errors := given.get("scale_errors", False), bool | np.bool_):
        raise TypeError(f"scale_errors must be True or False, not {scale_errors!r}.")
    keywords = cast(FitKeywords, {name: v for name, v in given.items() if v is not None})
    if check_choice("noise", keywords.get("noise", "gaussian"), _NOISES) == "gaussian":
        keywords.pop("noise", None)
    if isinstance(shared := keywords.get("shared"), list | tuple) and not shared:
        del keywords["shared"]
    for (first, second), reason in _CLASHES.items():
        if first in keywords and second in keywords:
            raise TypeError(f"Pass {first} or {second}, not both: {reason}.")
    check_choice("autocorrelation", keywords.get("autocorrelation", "auto"), METHODS)
    if "cov_type" in keywords:
        check_choice("cov_type", str(keywords["cov_type"]).lower(), ("hc3",))
    if "link" in keywords:
        _check_link(keywords)
    if (keywords.get("noise") == "binomial") != ("trials" in keywords):
        raise TypeError(
            'trials and noise="binomial" go together: pass both or neither. For a logistic '
            'regression, pass noise="binomial" and link="logit".'
        )
    if "tuning" in keywords and keywords.get("loss") in (None, "absolute"):
        raise TypeError('tuning needs a loss that has a constant, such as loss="huber".')
    if not isinstance(keywords.get("fixed", {}), Mapping | pd.Series):
        raise TypeError('fixed must map names to values, as in fixed={"a": 1.0}.')
    if "transform" in keywords and not callable(transform := keywords["transform"]):
        raise TypeError(f"transform must be a function such as np.log, not {transform!r}.")
    return keywords


def _check_link(keywords: FitKeywords) -> None:
    link, noise = check_choice("link", keywords["link"], LINKS), keywords.get("noise")
    if link == "logit" and noise != "binomial":
        raise TypeError('link="logit" is for the chance of a success, so pass noise="binomial".')
    if noise is None:
        raise TypeError(
            'link="log" is for counts, so pass noise="poisson". To fit the logarithm of '
            "measurements, use transform=np.log."
        )
    if link == "logit":
        keywords.setdefault("trials", 1)


def states_errors(keywords: FitKeywords) -> bool:
    return not keywords.keys().isdisjoint({"sigma", "sigma_x", "cov", "noise", "weights"})
