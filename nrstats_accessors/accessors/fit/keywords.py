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
from nrstats_accessors.fitting.exclusions import SIGMA_FUNCTION, check_exclusions
from nrstats_accessors.fitting.models.links import LINKS
from nrstats_accessors.fitting.noise.counts import Binomial, Poisson
from nrstats_accessors.fitting.noise.gaussian import Gaussian
from nrstats_accessors.kernels.runtime import Floats
from nrstats_accessors.layouts.typing import Dim, PerProblem, RowMatrix, TimeLike, Variable
from nrstats_accessors.results.calibration import Calibration
from nrstats_accessors.results.fit.fit import Fit

Method = TypeVar("Method", bound=Callable[..., Fit])

NOISES = {"gaussian": Gaussian, "poisson": Poisson, "binomial": Binomial}


class FitKeywords(TypedDict, total=False):
    sigma: Variable | Callable[[Floats], ArrayLike]
    scale_errors: bool
    weights: Variable
    autocorrelation: str | None
    cov_type: str | None
    maxlags: int | None
    cluster: Variable | Sequence[Variable]
    sigma_x: Variable | Sequence[Variable]
    cov: RowMatrix
    noise: str | None
    trials: Variable
    link: str | None
    loss: str | Callable[[Floats], ArrayLike] | None
    tuning: float | None
    fixed: Mapping[str, PerProblem[float]] | pd.Series | None
    tied: Mapping[str, str | Callable[..., ArrayLike]] | None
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


def checked(given: FitKeywords, own: Sequence[str] = ()) -> FitKeywords:
    """The keywords that ask for something. `own` names those of the method that were given."""
    if not isinstance(scale_errors := given.get("scale_errors", False), bool | np.bool_):
        raise TypeError(f"scale_errors must be True or False, not {scale_errors!r}.")
    keywords = cast(FitKeywords, {name: v for name, v in given.items() if v is not None})
    if check_choice("noise", keywords.get("noise", "gaussian"), NOISES) == "gaussian":
        keywords.pop("noise", None)
    if isinstance(shared := keywords.get("shared"), list | tuple) and not shared:
        del keywords["shared"]
    if isinstance(tied := keywords.get("tied"), Mapping) and not tied:
        del keywords["tied"]
    check_exclusions([*keywords, *own, *([SIGMA_FUNCTION] if callable(given.get("sigma")) else [])])
    _check_functions(keywords)
    check_choice("autocorrelation", keywords.get("autocorrelation", "auto"), METHODS)
    if "cov_type" in keywords:
        named = str(keywords["cov_type"]).lower()
        keywords["cov_type"] = check_choice("cov_type", named, ("hc1", "hc3", "hac"))
    if (keywords.get("cov_type") == "hac") != ("maxlags" in keywords):
        raise TypeError(
            'cov_type="hac" and maxlags go together: pass both or neither. maxlags is the number '
            "of steps of time over which the errors may be correlated."
        )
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


def _check_functions(keywords: FitKeywords) -> None:
    if callable(keywords.get("weights")):
        raise TypeError(
            "weights takes no function. For weights that follow the model, pass their inverse "
            "root, as in sigma=lambda f: f, with scale_errors=True."
        )
    if inspect.isfunction(sigma := keywords.get("sigma")):
        try:
            inspect.signature(sigma).bind(0.0)
        except TypeError:
            raise TypeError("As a function, sigma takes one argument: the model's value.") from None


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
