"""From a fit's keywords to the parts of its recipe."""

from collections.abc import Collection

import numpy as np

from nrstats_accessors import limits
from nrstats_accessors.accessors.fit.covariance import add_covariance
from nrstats_accessors.accessors.fit.keywords import NOISES, FitKeywords
from nrstats_accessors.errors import check_choice, check_integer, check_number
from nrstats_accessors.fitting.conversion import CalibrationModel
from nrstats_accessors.fitting.covariance.autocorrelated import Autocorrelated
from nrstats_accessors.fitting.covariance.classical import Classical, Covariance, Robust
from nrstats_accessors.fitting.covariance.clusters import Clustered, TwoWayClustered
from nrstats_accessors.fitting.covariance.effective import EffectivePoints
from nrstats_accessors.fitting.covariance.heteroscedastic import HC1, HC3
from nrstats_accessors.fitting.covariance.newey_west import NeweyWest
from nrstats_accessors.fitting.losses import LOSSES, GivenLoss, Loss
from nrstats_accessors.fitting.models.calling import BatchedFunction, Function
from nrstats_accessors.fitting.noise.base import Noise, Scale
from nrstats_accessors.fitting.noise.errors_in_x import ErrorsInX
from nrstats_accessors.fitting.noise.following import FollowsModel
from nrstats_accessors.fitting.noise.gaussian import Correlated
from nrstats_accessors.layouts.layout import Arrangement
from nrstats_accessors.layouts.views import View
from nrstats_accessors.results.calibration import Calibration, model_of
from nrstats_accessors.results.fit.fit import Fit


def noise_of(keywords: FitKeywords, arranged: Arrangement) -> Noise:
    scale: Scale = "rescaled" if keywords.get("scale_errors") else "absolute"
    if keywords.keys().isdisjoint({"sigma", "sigma_x", "cov", "noise"}):
        scale = "relative" if "weights" in keywords else "unknown"
    elif scale == "rescaled" and callable(keywords.get("sigma")):
        scale = "relative"  # Such as lambda f: f, which says nothing of the errors' size.
    if "cov" in keywords:
        return Correlated(scale, correlation=add_covariance(keywords["cov"], arranged))
    noise = NOISES[keywords.get("noise") or "gaussian"](scale)
    if callable(sigma := keywords.get("sigma")):
        noise = FollowsModel(scale, function=BatchedFunction(sigma, "sigma").as_it_is_now(1, 0))
    return ErrorsInX(scale, of_y=noise) if "sigma_x" in keywords else noise


def covariance_of(keywords: FitKeywords, view: View, columns: Collection[str]) -> Covariance:
    if view.repeat.weighs_rows:
        return EffectivePoints()
    if method := keywords.get("autocorrelation"):
        return Autocorrelated(method)
    if "cluster" in keywords:
        return TwoWayClustered() if {*TwoWayClustered.columns} <= {*columns} else Clustered()
    if "maxlags" in keywords:
        return NeweyWest(check_integer("maxlags", keywords["maxlags"], 0, limits.LAGS))
    if "cov_type" in keywords:
        return HC1() if keywords["cov_type"] == "hc1" else HC3()
    return Robust() if "loss" in keywords else Classical()


def loss_of(keywords: FitKeywords) -> Loss | None:
    if "loss" not in keywords:
        return None
    if callable(psi := keywords["loss"]):
        return GivenLoss.of(psi, check_number("tuning", keywords.get("tuning", 1), above=0))
    name = check_choice("loss", keywords.get("loss"), LOSSES)
    tuning = keywords.get("tuning", LOSSES[name][1])
    return Loss(name, check_number("tuning", tuning, above=0))


def transform_of(function: Function | None) -> BatchedFunction | None:
    return None if function is None else BatchedFunction(function, "transform").as_it_is_now(1, 0)


def calibration_of(calibration: object) -> CalibrationModel | None:
    if calibration is None:
        return None
    if isinstance(calibration, Calibration):
        return model_of(calibration)
    if not isinstance(calibration, Fit):
        raise TypeError("calibration must be a Fit or an nr.Calibration(func, params, cov).")
    state = calibration._state
    if not state.is_single:
        raise TypeError("calibration holds many fits. Choose one with .sel(...).")
    state.check_functions()
    plain = calibration.origin is None and state.recipe.transform is None
    if not (plain and state.has_one_x and state.recipe.model.predictors == 1):
        raise TypeError(
            "A calibration must be a fit of the true values, untransformed, against the raw "
            "readings alone. For anything else, use nr.Calibration."
        )
    cov_factor = state.cov_factor(of_params=False)[0]
    if not np.isfinite(cov_factor).all():
        raise ValueError("calibration has no finite parameters and errors. Print it to see why.")
    coefficients = state.flat("coefficients" if "centre" in state.fields else "params")[0]
    centre = state.flat("centre")[0] if "centre" in state.fields else 0 * coefficients
    return CalibrationModel(state.recipe.model, coefficients, centre, cov_factor)
