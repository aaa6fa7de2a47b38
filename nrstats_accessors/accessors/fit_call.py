"""From the arguments of a fit method to its `Fit`."""

import itertools
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..errors import check_choice, check_number, listing, suggestion
from ..fitting.calling import Caller
from ..fitting.forms import Form
from ..fitting.line import statistic_for
from ..fitting.losses import TUNING, Loss
from ..fitting.points import predictor_names
from ..fitting.recipe import Converter, Recipe
from ..kernels.runtime import Array, Floats
from ..layouts.alignment import locate, same_labels
from ..layouts.layout import Arrangement, Layout
from ..layouts.operands import Operand
from ..layouts.pandas_labels import PandasLabels
from ..layouts.time import DEFAULT_UNIT, Clock
from ..layouts.values import as_numbers, is_lazy, time_kind
from ..layouts.views import Bootstrap
from ..layouts.xarray_labels import XarrayLabels
from ..results.calibration import Calibration, converter_of
from ..results.fit import Fit
from ..results.fit_state import FitState, Quantity, column_name
from .fit_settings import by_place, prior_places, prior_settings, value_settings

_MOST_VALUES_COPIED = 2**18
_CLASHES = {
    ("sigma", "cov"): "cov holds the variances too",
    ("sigma", "noise"): "counts set their own errors",
    ("cov", "noise"): "counts set their own errors",
    ("sigma_x", "noise"): "counts with errors in x follow no known distribution",
    ("sigma_x", "cov"): "errors in x are only taken point by point",
    ("loss", "cov"): "a correlated point cannot be discounted by itself",
    ("loss", "noise"): "a symmetric loss would bias counts, which are skewed",
    ("transform", "noise"): "transformed counts are no longer counts; transform the model instead",
    ("calibration", "noise"): "calibrated counts are no longer counts; convert the model instead",
}


@dataclass(frozen=True)
class Keywords:
    """The keywords that the four fit methods share."""

    sigma: Any = None
    scale_errors: bool = False
    sigma_x: Any = None
    cov: Any = None
    noise: str | None = None
    trials: Any = None
    loss: str | None = None
    tuning: float | None = None
    fixed: Mapping[str, Any] | None = None
    prior: Any = None
    calibration: Any = None
    transform: Any = None
    unit: str | None = None
    origin: Any = None
    dim: Any = None

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Keywords":
        known = [field.name for field in fields(cls)]
        for name in given.keys() - known:
            raise TypeError(f"This fit takes no argument {name!r}. {suggestion(name, known)}")
        keywords = cls(**given)
        if keywords.noise is not None:
            check_choice("noise", keywords.noise, ("gaussian", "poisson", "binomial"))
        keywords = replace(keywords, noise=None) if keywords.noise == "gaussian" else keywords
        keywords._check()
        return keywords

    @property
    def has_errors(self) -> bool:
        return any(part is not None for part in (self.sigma, self.sigma_x, self.cov, self.noise))

    def _check(self) -> None:
        for (first, second), reason in _CLASHES.items():
            if getattr(self, first) is not None and getattr(self, second) is not None:
                raise TypeError(f"Pass {first} or {second}, not both: {reason}.")
        if (self.noise == "binomial") != (self.trials is not None):
            raise TypeError('trials and noise="binomial" go together: pass both or neither.')
        if self.tuning is not None and self.loss in (None, "absolute"):
            raise TypeError('tuning needs a loss that has a constant, such as loss="huber".')
        if not isinstance(self.scale_errors, bool | np.bool_):
            raise TypeError(f"scale_errors must be True or False, not {self.scale_errors!r}.")
        if self.fixed is not None and not isinstance(self.fixed, Mapping | pd.Series):
            raise TypeError('fixed must map names to values, as in fixed={"a": 1.0}.')
        if self.transform is not None and not callable(self.transform):
            raise TypeError(f"transform must be a function such as np.log, not {self.transform!r}.")


class FitCall:
    """Finds a call's operands, so that the form can be named after them, and then fits."""

    def __init__(self, layout: Layout, x: Any, y: Any, keywords: Keywords) -> None:
        self.layout, self.keywords = layout, keywords
        self.listed = _lists_predictors(layout, x)
        given = (
            [x[name] for name in x] if isinstance(x, pd.DataFrame) else x if self.listed else [x]
        )
        self.x = [] if x is None else [layout.operand(part, "x") for part in given]
        self.companions = {
            name: _companion(layout, getattr(keywords, name), name)
            for name in ("sigma", "sigma_x", "trials")
            if getattr(keywords, name) is not None
        }
        self.y = layout.variable(y, "y", *self.x, *self.companions.values())
        if x is None:
            self.x = [layout.axis("x", self.y, *self.companions.values())]
        if "sigma_x" in self.companions and len(self.x) > 1:
            raise TypeError("sigma_x needs a single predictor, but x lists several.")

    def single_predictor(self, method: str) -> None:
        if len(self.x) > 1:
            raise TypeError(f"{method} takes one x. For several predictors, use fit_linear.")

    def fit(self, form: Form, settings: Iterable[tuple[str, str, Any]] = (), **options: Any) -> Fit:
        keywords, layout = self.keywords, self.layout
        _check_names(form.names)
        clock = self._clock()
        timed = [clock is not None and time_kind(x.values) is not None for x in self.x]
        xs = [clock.measure(x) if clock and t else x for x, t in zip(self.x, timed, strict=True)]
        converted = keywords.calibration is not None or keywords.transform is not None
        y = replace(self.y, units=None) if converted else self.y
        roles = {"y": y, **dict(zip(predictor_names(len(xs)), xs, strict=True)), **self.companions}
        if clock and "sigma_x" in roles and time_kind(roles["sigma_x"].values) == "timedelta":
            roles["sigma_x"] = Clock(pd.Timedelta(0), clock.unit).measure(roles["sigma_x"])
        arranged = layout.arrange(roles, along_one=True)
        batch, labels = arranged.batch, arranged.labels
        assert isinstance(labels, PandasLabels | XarrayLabels)

        fixed = by_place(keywords.fixed, form.names, "fixed")
        recipe = Recipe(
            form,
            fixed=tuple(fixed),
            priors=prior_places(keywords.prior, form.names, list(fixed)),
            has_errors=keywords.has_errors,
            has_x_errors=keywords.sigma_x is not None,
            scale_errors=bool(keywords.scale_errors) and keywords.has_errors,
            noise=keywords.noise or "gaussian",
            correlation=None if keywords.cov is None else self._add_covariance(arranged),
            loss=_loss(keywords),
            calibration=_converter(keywords.calibration),
            transform=keywords.transform and Caller(keywords.transform, "transform"),
            **options,
        )
        frozen = value_settings(keywords.fixed, form.names, "fixed")
        priors = prior_settings(keywords.prior, form, recipe.priors)
        batch.per_problem = {
            name: _per_problem(labels, value, what)
            for name, what, value in itertools.chain(settings, frozen, priors)
        }
        sample = batch.samples[0]
        sample.columns = {name: _protected(values) for name, values in sample.columns.items()}
        sources = [layout.container, *(operand.source for operand in roles.values())]
        state = FitState(
            recipe,
            layout.answer(statistic_for(recipe), batch),
            batch,
            labels,
            tuple(Quantity(x.name, x.units, t) for x, t in zip(xs, timed, strict=True)),
            Quantity(y.name, y.units),
            clock,
            [s.copy(deep=False) for s in sources if isinstance(s, pd.Series | pd.DataFrame)],
        )
        return Fit(state)

    def _clock(self) -> Clock | None:
        keywords = self.keywords
        x = next((x for x in self.x if time_kind(x.values)), self.x[0])
        if not isinstance(keywords.prior, Fit):
            return Clock.of(x, keywords.unit or DEFAULT_UNIT, keywords.origin)
        earlier = keywords.prior
        if (earlier.unit is None) != (time_kind(x.values) is None):
            raise TypeError("x must hold dates both here and in the prior, or numbers in both.")
        origin = earlier.origin if keywords.origin is None else keywords.origin
        clock = Clock.of(x, keywords.unit or earlier.unit or DEFAULT_UNIT, origin)
        if clock != earlier._state.clock:
            raise ValueError(
                f"The prior counts {earlier.unit}s from {earlier.origin}, and this fit must too. "
                "Leave unit and origin out."
            )
        return clock

    def _add_covariance(self, arranged: Arrangement) -> Floats:
        """Give the batch each row's sigma and number, and return the rows' correlations."""
        if isinstance(self.layout.view.repeat, Bootstrap):
            raise TypeError("cov ties the rows together, so they cannot be resampled one by one.")
        sample = arranged.batch.samples[0]
        rows = sample.columns["y"].shape[-1]
        sigma, correlation = _split_covariance(_aligned_matrix(self.keywords.cov, arranged, rows))
        shape = (*[1] * len(arranged.batch.lanes), rows)
        added = {"sigma": sigma.reshape(shape), "row": np.arange(rows).reshape(shape)}
        sample.columns = {**sample.columns, **added}
        return correlation


def _companion(layout: Layout, given: Any, argument: str) -> Operand:
    if isinstance(given, timedelta | np.timedelta64):
        return Operand(argument, np.array(pd.Timedelta(given).to_timedelta64()), companion=True)
    return layout.companion(given, argument)


def _lists_predictors(layout: Layout, x: Any) -> bool:
    if isinstance(x, pd.DataFrame):
        return True
    if not isinstance(x, list | tuple) or not x:
        return False
    container = layout.container
    columns: Any = container.columns if isinstance(container, pd.DataFrame) else ()
    if isinstance(x, tuple) and pd.api.types.is_hashable(x) and x in columns:
        return False
    if isinstance(x[0], str) or np.ndim(x[0]) > 0:
        return True
    return len(x) != len(container) and all(name in columns for name in x)


def _check_names(names: Sequence[str]) -> None:
    if not names:
        raise ValueError("There is nothing to fit: give a basis with terms, or an intercept.")
    if not all(isinstance(name, str) for name in names):
        raise TypeError(f"The names of parameters must be text, not {listing(names)}.")
    columns = list(map(column_name, names))
    taken = Counter(f"{name}{end}" for name in columns for end in ("", "_stderr", "_pvalue"))
    if twice := [name for name in columns if taken[name] > 1]:
        raise ValueError(f"The name {twice[0]!r} would stand for two things. Rename one of them.")


def _per_problem(labels: PandasLabels | XarrayLabels, value: Any, what: str) -> Array:
    if value is None or isinstance(value, str):
        raise TypeError(f"{what} must be a number, or hold one for each problem, not {value!r}.")
    return _protected(labels.per_problem(value, what))


def _protected(values: Array) -> Array:
    """A copy, unless that would be large: the fit reads its data again for residuals."""
    if is_lazy(values) or values.size > _MOST_VALUES_COPIED or 0 in values.strides[-1:]:
        return values
    return values.copy(order="K")


def _loss(keywords: Keywords) -> Loss | None:
    if keywords.loss is None:
        return None
    name = check_choice("loss", keywords.loss, TUNING)
    tuning = TUNING[name] if keywords.tuning is None else keywords.tuning
    return Loss(name, check_number("tuning", tuning, above=0))


def _converter(calibration: Any) -> Converter | None:
    if calibration is None:
        return None
    if isinstance(calibration, Calibration):
        return converter_of(calibration)
    if not isinstance(calibration, Fit):
        raise TypeError("calibration must be a Fit or an nr.Calibration(func, params, cov).")
    state = calibration._state
    if not state.is_single:
        raise TypeError("calibration holds many fits. Choose one with .sel(...).")
    if len(state.x) > 1 or state.clock is not None or state.recipe.transform is not None:
        raise TypeError(
            "A calibration must be a fit of the true values, untransformed, against the raw "
            "readings alone. For anything else, use nr.Calibration."
        )
    root = state.moves(of_params=False)[0]
    if not np.isfinite(root).all():
        raise ValueError("calibration has no finite parameters and errors. Print it to see why.")
    coefficients = state.flat("coefficients" if "centre" in state.fields else "params")[0]
    centre = state.flat("centre")[0] if "centre" in state.fields else 0 * coefficients
    return Converter(state.recipe.form, coefficients, centre, root)


def _aligned_matrix(cov: Any, arranged: Arrangement, rows: int) -> Floats:
    labels = arranged.labels
    index = labels.index if isinstance(labels, PandasLabels) else None
    if isinstance(labels, XarrayLabels) and len(labels.row_sizes) == 1:
        index = labels.coords.indexes.get(next(iter(labels.row_sizes)))
    own: list[Any] = [None, None]
    if isinstance(cov, pd.DataFrame):
        own = [cov.index, cov.columns]
    elif isinstance(cov, xr.DataArray):
        own = [cov.indexes.get(dim) for dim in cov.dims]
    matrix = np.asarray(as_numbers(np.asarray(cov), "cov"), np.float64)
    for axis, found in enumerate(own if matrix.ndim == 2 else []):
        found = own[1 - axis] if found is None else found
        if index is not None and found is not None and not same_labels(found, index):
            places = locate(found, index, "cov")
            matrix = matrix.take(places[places >= 0], axis)
    if matrix.shape != (rows, rows):
        raise ValueError(
            f"cov must have a row and a column for each of the {rows} points, but its shape is "
            f"{matrix.shape}. For independent errors, pass sigma."
        )
    return matrix


def _split_covariance(cov: Floats) -> tuple[Floats, Floats]:
    """Standard deviations and correlations. A missing variance leaves its row out."""
    with np.errstate(all="ignore"):
        sigma = np.sqrt(np.diag(cov))
        correlation = cov / sigma / sigma[:, None]
    present = np.flatnonzero(~np.isnan(np.diag(cov)))
    known = correlation[np.ix_(present, present)]
    if np.isfinite(known).all() and np.allclose(known, known.T, rtol=0, atol=1e-6):
        try:
            if np.diag(np.linalg.cholesky(known)).min(initial=1) > 1e-7:
                return sigma, correlation
        except np.linalg.LinAlgError:
            pass
    raise ValueError(
        "cov must be symmetric and positive definite. If it is singular, some points repeat "
        "others: drop them, or add each point's independent variance to the diagonal."
    )
