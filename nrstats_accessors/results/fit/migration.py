"""Formats 1 and 2, which stored a recipe as flags, and each setting under a key of its own."""

from dataclasses import replace
from typing import Any

from nrstats_accessors.fitting.covariance.autocorrelated import Autocorrelated
from nrstats_accessors.fitting.covariance.classical import Classical, Covariance, Robust
from nrstats_accessors.fitting.covariance.clusters import Clustered
from nrstats_accessors.fitting.covariance.heteroscedastic import HC3
from nrstats_accessors.fitting.losses import GivenLoss, Loss
from nrstats_accessors.fitting.noise.base import Noise, Scale
from nrstats_accessors.fitting.noise.counts import Binomial, Poisson
from nrstats_accessors.fitting.noise.errors_in_x import ErrorsInX
from nrstats_accessors.fitting.noise.gaussian import Correlated, Gaussian
from nrstats_accessors.fitting.parameters import Entry, gathered
from nrstats_accessors.fitting.recipe import Recipe
from nrstats_accessors.results.fit.state import FitState


def recipe_from_flags(**old: Any) -> Recipe:
    scale: Scale = "absolute" if old["has_errors"] else "unknown"
    if old["scale_errors"]:
        scale = "relative" if old.get("weighted") else "rescaled"
    noise: Noise = {"gaussian": Gaussian, "poisson": Poisson, "binomial": Binomial}[old["noise"]](
        scale
    )
    if old["correlation"] is not None:
        noise = Correlated(scale, correlation=old["correlation"])
    if old["has_x_errors"]:
        noise = ErrorsInX(scale, of_y=noise)
    covariance: Covariance = Classical() if old["loss"] is None else Robust()
    if old.get("autocorrelation"):
        covariance = Autocorrelated(old["autocorrelation"])
    if old.get("sandwich"):
        covariance = HC3() if old["sandwich"] == "hc3" else Clustered()
    same = ("loss", "calibration", "transform", "fixed", "shared", "priors", "method", "rcond")
    return Recipe(
        old["form"], noise, covariance=covariance, **{k: old[k] for k in same if k in old}
    )


def loss_from_flags(name: str, tuning: float, psi: Any = None) -> Loss:
    return Loss(name, tuning) if psi is None else GivenLoss(name, tuning, psi)


def with_settings_as_arrays(state: FitState) -> FitState:
    """From keys such as "low:2" and "prior_move:0:1". A finished fit needs none of its starts."""
    entries, kept = {}, {}
    for key, values in state.batch.per_problem.items():
        name, *places = key.replace("prior_move", "prior_factor").split(":")
        if not places:
            kept[name] = values
        elif not name.startswith(("start", "other")):
            row = int(places[0]) if len(places) > 1 else None
            entries[Entry(name, int(places[-1]), row)] = values
    settings = kept | gathered(entries, len(state.names), len(state.batch.shape))
    return replace(state, batch=replace(state.batch, per_problem=settings))
