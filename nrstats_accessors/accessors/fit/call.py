"""From the arguments of a fit method to its `Fit`."""

import itertools
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from nrstats_accessors.accessors.fit.keywords import FitKeywords
from nrstats_accessors.accessors.fit.operands import auxiliaries, bin_edges, by_column, x_errors
from nrstats_accessors.accessors.fit.parts import (
    calibration_of,
    covariance_of,
    loss_of,
    noise_of,
    transform_of,
)
from nrstats_accessors.accessors.fit.periods import remark_on_short_periods, with_periods_measured
from nrstats_accessors.accessors.fit.retention import deferred, may_defer, protected
from nrstats_accessors.accessors.fit.settings import (
    Setting,
    by_place,
    check_bounds,
    prior_places,
    prior_settings,
    shared_places,
    value_settings,
)
from nrstats_accessors.accessors.fit.ties import check_ties, ties_of, with_ties
from nrstats_accessors.engine.positions import PLACE
from nrstats_accessors.errors import check_number, listing
from nrstats_accessors.fitting.models.base import Model
from nrstats_accessors.fitting.models.curve import Curve
from nrstats_accessors.fitting.parameters import gathered
from nrstats_accessors.fitting.points import predictor_names
from nrstats_accessors.fitting.recipe import Recipe
from nrstats_accessors.fitting.routes.choice import statistic_for
from nrstats_accessors.kernels.runtime import Array
from nrstats_accessors.layouts.formulas.design import Design
from nrstats_accessors.layouts.guesses.names import lists_labels
from nrstats_accessors.layouts.guesses.order import Clock, clock_of_x
from nrstats_accessors.layouts.inputs.operands import Operand, require_same_units
from nrstats_accessors.layouts.inputs.outcomes import as_successes
from nrstats_accessors.layouts.inputs.time import DEFAULT_UNIT, TimeScale, holds_years
from nrstats_accessors.layouts.inputs.values import array_of, plain_array, time_kind
from nrstats_accessors.layouts.keywords.clocks import arrange_in_time, default_x
from nrstats_accessors.layouts.keywords.weights import weighted
from nrstats_accessors.layouts.layout import Arrangement, Layout
from nrstats_accessors.layouts.pandas.labels import PandasLabels
from nrstats_accessors.layouts.typing import Values, Variable
from nrstats_accessors.layouts.xarray.labels import XarrayLabels
from nrstats_accessors.results.fit.fit import Fit
from nrstats_accessors.results.fit.state import FitState, FitVariable, column_name


@dataclass
class FitData:
    """A call's operands, as numbers in a batch, and what they were before."""

    arranged: Arrangement
    x: list[FitVariable]
    y: FitVariable
    time_scale: TimeScale | None
    roles: dict[str, Operand]
    design: Design | None = None


class FitCall:
    """Finds a call's operands, so that the model can be named after them, and then fits."""

    def __init__(
        self, layout: Layout, x: Any, y: Variable, keywords: FitKeywords, bins: Any = None
    ) -> None:
        self.layout, self.keywords = layout, keywords
        self._categorical: dict[int, FitVariable] = {}
        y = None if layout.is_dim_after(x, y) else y
        self.listed, self._binned = _lists_predictors(layout, x), bins is not None
        given = (
            [x[name] for name in x] if isinstance(x, pd.DataFrame) else x if self.listed else [x]
        )
        self.x = [] if x is None else [self._predictor(part) for part in given]
        self._x_errors = x_errors(
            layout, keywords.get("sigma_x"), len(self.x) * self.listed or None
        )
        self.auxiliaries = auxiliaries(layout, keywords)
        self._covariance = covariance_of(keywords, layout.view, self.auxiliaries)
        if self._binned:
            self._take_edges(bins, y)
        besides = [*self.auxiliaries.values(), *self._x_errors]
        layout.counts_successes = keywords.get("noise") == "binomial" and _is_one(
            keywords["trials"]
        )
        self.y = layout.variable(y, "y", *self.x, *besides)
        if layout.counts_successes:
            self.y = as_successes(self.y)
        if not self.x:
            self.x = [self._default_x(self.y, *besides)]
        if self.listed:
            layout.span(self.x, self.y)

    def _predictor(self, given: Any) -> Operand:
        return self.layout.operand(given, "x")

    def _default_x(self, *others: Operand) -> Operand:
        return default_x(self.layout, *others)

    def _take_edges(self, bins: Any, y: Variable) -> None:
        """The edges become the predictors. Any x only lends them its name."""
        if self.listed:
            raise TypeError("bins needs a density of one x, but x lists several predictors.")
        edges = bin_edges(bins, getattr(self.layout.container, "index", None))
        if y is None and self.layout.is_table and (self.x or isinstance(edges[0], str)):
            raise TypeError('With bins, say which variable holds the counts, as in y="count".')
        self._x_name = self.x[0].name if self.x else None
        self.x = [self.layout.operand(edge, "bins") for edge in edges]

    def single_predictor(self, method: str) -> None:
        if len(self.x) > 1:
            raise TypeError(f"{method} takes one x. For several predictors, use fit_linear.")

    def linear_terms(self, intercept: bool) -> list[str]:
        """Name a term for each predictor or, if it is categorical, for each level but the first.

        With no intercept, the first such predictor keeps its first level.
        """
        names, first = [], int(intercept)
        for k, x in enumerate(self.x):
            name = (f"x{k}" if self.listed else "x") if x.name is None else str(x.name)
            if levels := self.layout.levels(x):
                if self._x_errors and not np.array_equal(self._x_errors[k].values, 0):
                    raise TypeError(f"{x} holds labels, which can have no sigma_x.")
                self._categorical[k] = FitVariable(x.name, None, False, levels, first)
                names += [f"{name}[{level}]" for level in levels[first:]]
                first = 1
            else:
                names.append(name)
        return names

    def data(self) -> FitData:
        keywords, layout = self.keywords, self.layout
        origin = self._numeric_origin()
        time_scale = self._time_scale(origin is None)
        variables, xs = self._predictors(time_scale, origin)
        require_same_units(self.y, self.auxiliaries.get("sigma"), layout.remarks)
        roles = self._response_roles() | dict(zip(predictor_names(len(xs)), xs, strict=True))
        roles |= self.auxiliaries | self._x_error_columns(variables, time_scale)
        if self._binned:
            variables = [replace(variables[0], name=self._x_name)]
        layout.view.check_allows("fit", *keywords)
        if "cov" in keywords:
            cov = keywords["cov"]
            layout.view.check_placeable("cov", cov.index if isinstance(cov, pd.DataFrame) else None)
        layout.check_reading(roles)
        if PLACE in self._covariance.columns:
            layout.clock = _clock(variables)
            keyword = "maxlags" if "maxlags" in keywords else "autocorrelation"
            arranged = arrange_in_time(layout, roles, along_one=True, keyword=keyword)
        else:
            arranged = layout.arrange(roles, along_one=True)
        y = roles["y"]
        outcomes = () if y.levels is None else tuple(y.levels.tolist())
        response = FitVariable(y.name, y.units, levels=outcomes)
        return FitData(arranged, variables, response, time_scale, roles)

    def _response_roles(self) -> dict[str, Operand]:
        converted = "calibration" in self.keywords or "transform" in self.keywords
        return {"y": replace(self.y, units=None) if converted else self.y}

    def fit(
        self,
        model: Model,
        settings: Iterable[Setting] = (),
        data: FitData | None = None,
        **options: Any,
    ) -> Fit:
        keywords, layout, data = self.keywords, self.layout, data or self.data()
        arranged, time_scale, roles = data.arranged, data.time_scale, data.roles
        batch, labels = arranged.batch, arranged.labels
        assert isinstance(labels, PandasLabels | XarrayLabels)
        model = with_periods_measured(model, time_scale)
        if roles["x"].units == DEFAULT_UNIT and data.x[0].timed and "unit" not in keywords:
            remark_on_short_periods(layout, model, roles["x"])
        if isinstance(earlier := keywords.get("prior"), Fit):
            _check_same_terms(data, earlier._state)

        ties = ties_of(keywords.get("tied"), model.names)
        model = with_ties(model, ties)
        fixed = by_place(keywords.get("fixed"), model.names, "fixed")
        settings = [*settings, *value_settings(keywords.get("fixed"), model.names, "fixed")]
        if isinstance(model, Curve):
            started = {entry.column for entry, _, _ in settings if entry.array == "start"}
            options["unstarted"] = tuple(j for j in range(len(model.names)) if j not in started)
        recipe = Recipe(
            replace(model, link=keywords["link"]) if "link" in keywords else model,
            noise_of(keywords, arranged),
            loss_of(keywords),
            self._covariance,
            calibration_of(keywords.get("calibration")),
            transform_of(keywords.get("transform")),
            fixed=tuple(fixed),
            ties=ties,
            priors=prior_places(keywords.get("prior"), model.names, list(fixed)),
            shared=shared_places(keywords.get("shared"), model.names, list(fixed)),
            **options,
        )
        check_ties(recipe)
        _check_names(recipe)
        if recipe.shared:
            _check_sharing(recipe, arranged, keywords)
        entries = {
            entry: _per_problem(labels, time_scale.as_number(value) if time_scale else value, what)
            for entry, what, value in [
                *settings,
                *prior_settings(keywords.get("prior"), model, recipe.priors),
            ]
        }
        check_bounds(entries, recipe)
        batch.per_problem = gathered(entries, len(model.names), len(batch.shape))
        sample = batch.samples[0]
        given = sample.columns
        statistic, _ = layout.view.repeat.adapted(weighted(layout, statistic_for(recipe)), batch)
        defers = may_defer(statistic, batch)
        sample.columns = {name: protected(values, defers) for name, values in given.items()}
        sources = [layout.container, *(operand.source for operand in roles.values())]
        if not any(sample.columns[name] is values for name, values in given.items()):
            sources = []
        state = FitState(
            recipe,
            deferred(layout, statistic, batch) if defers else layout.answer(statistic, batch),
            batch,
            labels,
            tuple(data.x),
            data.y,
            time_scale,
            [s.copy(deep=False) for s in sources if isinstance(s, pd.Series | pd.DataFrame)],
            design=data.design,
        )
        return Fit(state)

    def _predictors(
        self, time_scale: TimeScale | None, origin: float | None
    ) -> tuple[list[FitVariable], list[Operand]]:
        """Each predictor's description, and the columns of numbers that they become."""
        variables = []
        columns: list[Operand] = []
        for k, x in enumerate(self.x):
            if variable := self._categorical.get(k):
                columns += map(x.with_values, variable.columns_of(x.values, str(x)))
            else:
                timed = time_scale is not None and time_scale.applies_to(x)
                columns.append(time_scale.measure(x) if time_scale and timed else x)
                variable = FitVariable(x.name, columns[-1].units, timed, origin=origin)
                if origin is not None:
                    columns[-1] = x.with_values(variable.from_origin(x.numbers()), x.units)
            variables.append(variable)
        return variables, columns

    def _x_error_columns(
        self, variables: Sequence[FitVariable], time_scale: TimeScale | None
    ) -> dict[str, Operand]:
        errors = []
        for x, error in zip(self.x, self._x_errors, strict=False):
            require_same_units(x, error, self.layout.remarks)
            if time_scale and time_kind(error.values) == "timedelta":
                error = TimeScale(pd.Timedelta(0), time_scale.unit).measure(error)
            elif time_scale and time_scale.counts_years and time_scale.applies_to(x):
                error = TimeScale(0, time_scale.unit).measure(error)
            errors.append(error)
        return by_column(errors, [variable.width for variable in variables])

    def _time_among_x(self) -> Operand | None:
        """The first predictor of dates or, if the fit has a unit, of years."""
        earlier = self.keywords.get("prior")
        unit = self.keywords.get("unit") or (earlier.unit if isinstance(earlier, Fit) else None)
        years = (x for x in self.x if unit is not None and holds_years(x))
        return next((x for x in self.x if time_kind(x.values)), next(years, None))

    def _numeric_origin(self) -> float | None:
        if self._time_among_x() is not None:
            return None
        origin, earlier = self.keywords.get("origin"), self.keywords.get("prior")
        if isinstance(earlier, Fit) and earlier.unit is None:
            if origin is not None and origin != (earlier.origin or 0):
                raise ValueError(
                    f"The prior counts x from {earlier.origin or 0}, and this fit must too. "
                    "Leave origin out."
                )
            origin = earlier.origin
        if not isinstance(origin, Real) or isinstance(origin, np.timedelta64):
            return None
        if len(self.x) > 1 + self._binned or self._categorical:
            raise TypeError("origin needs x to be one predictor of numbers. Subtract it yourself.")
        number = check_number("origin", origin)
        return int(origin) if isinstance(origin, Integral) else number

    def _time_scale(self, takes_origin: bool) -> TimeScale | None:
        keywords = self.keywords
        timed = self._time_among_x()
        x = timed or self.x[0]
        if not takes_origin:
            return TimeScale.of(x, keywords.get("unit") or DEFAULT_UNIT)
        if not isinstance(earlier := keywords.get("prior"), Fit):
            return TimeScale.of(x, keywords.get("unit") or DEFAULT_UNIT, keywords.get("origin"))
        if (earlier.unit is None) != (timed is None):
            raise TypeError("x must hold dates both here and in the prior, or numbers in both.")
        origin = keywords.get("origin", earlier.origin)
        time_scale = TimeScale.of(x, keywords.get("unit") or earlier.unit or DEFAULT_UNIT, origin)
        if time_scale != earlier._state.time_scale:
            raise ValueError(
                f"The prior counts {earlier.unit}s from {earlier.origin}, and this fit must too. "
                "Leave unit and origin out."
            )
        return time_scale


def _is_one(trials: Variable) -> bool:
    return isinstance(trials, Real) and float(trials) == 1


def _clock(variables: Sequence[FitVariable]) -> tuple[str, Clock] | None:
    """The column that may give each row's time: one of times, or a lone number."""
    place, found = 0, []
    for variable in variables:
        kind = clock_of_x(variable.name, variable.timed)
        if not variable.levels and (kind is Clock.TIME or len(variables) == 1):
            found.append((not variable.timed, place, kind))
        place += variable.width
    if not found:
        return None
    _, place, kind = min(found)
    return predictor_names(place + 1)[-1], kind


def _lists_predictors(layout: Layout, x: Variable) -> bool:
    if isinstance(x, pd.DataFrame):
        return True
    if not isinstance(x, list | tuple):
        return False
    container = layout.container
    if not x:
        if isinstance(container, pd.DataFrame) and len(container):
            raise ValueError("x lists no predictors. For a constant, use fit_poly with degree=0.")
        return False
    columns: Any = container.columns if isinstance(container, pd.DataFrame) else ()
    if isinstance(x, tuple) and pd.api.types.is_hashable(x) and x in columns:
        return False
    if isinstance(x[0], str) or np.ndim(x[0]) > 0:
        return True
    return len(x) != len(container) and lists_labels(x, columns)


def _check_names(recipe: Recipe) -> None:
    names = recipe.model.names
    if not names:
        raise ValueError("There is nothing to fit: give a basis with terms, or an intercept.")
    if not all(isinstance(name, str) for name in names):
        raise TypeError(f"The names of parameters must be text, not {listing(names)}.")
    columns = [column_name(name, recipe) for name in names]
    taken = [name + end for end in ("", "_stderr", "_pvalue") for name in columns]
    if len(set(taken)) < len(taken):
        twice = [name for name, count in Counter(taken).items() if count > 1]
        raise ValueError(f"The name {twice[0]!r} would stand for two things. Rename one of them.")


def _check_same_terms(data: FitData, earlier: FitState) -> None:
    """A coefficient means something else against another baseline, or about another centre."""
    if data.design is not None and data.design.has_learnt:
        raise ValueError(
            "This formula takes its centres, knots or categories from the data, so its terms are "
            "not those of the prior. Put the terms in columns, or fit both sets of data together."
        )
    for now, then in itertools.product(data.x, earlier.x):
        if now.name == then.name and now.levels and then.levels:
            baselines = [v.levels[: v.first_level] for v in (now, then)]
            if baselines[0] != baselines[1] or not {*then.levels} <= {*now.levels}:
                raise ValueError(
                    f"The prior has the levels {listing(then.levels)} of {now.name!r}, but these "
                    f"data have {listing(now.levels)}. They need the same first level, and all of "
                    "the prior's. Fit both sets of data together instead."
                )


def _check_sharing(recipe: Recipe, arranged: Arrangement, keywords: FitKeywords) -> None:
    batch = arranged.batch
    cut = batch.samples[0].cut
    if cut.shares_rows:
        raise TypeError(
            "shared needs independent problems, but windows, bootstrap samples and overlapping "
            "groups use the same rows many times, which would make the errors too small."
        )
    if cut.is_whole and not batch.lanes:
        raise TypeError(
            "shared needs many problems, but this is one. Fit a table's columns, the groups of "
            ".nr.groupby(...), or a grid along one dimension."
        )
    if isinstance(keywords.get("prior"), Fit) and recipe.own and recipe.shared_priors:
        raise TypeError(
            "A Fit as prior ties the shared parameters to each problem's own. Pass a mapping, as "
            'in prior={"tau": (mean, std)}.'
        )


def _per_problem(labels: PandasLabels | XarrayLabels, value: Any, what: str) -> float | Array:
    if isinstance(value, float | int):
        return float(value)
    if value is None or isinstance(value, str):
        raise TypeError(f"{what} must be a number, or hold one for each problem, not {value!r}.")
    if time_kind(_values_of(value)):
        raise TypeError(f"{what} is a date or a duration, but x holds plain numbers.")
    return labels.per_problem(value, what)


def _values_of(setting: Any) -> Values:
    if isinstance(setting, xr.DataArray):
        return setting.data
    return array_of(setting) if isinstance(setting, pd.Series) else plain_array(setting)
