"""Linear models that the kernels fit from start to finish, and lanes that share one design."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from nrstats_accessors.engine.batch import Batch
from nrstats_accessors.engine.cuts import Whole
from nrstats_accessors.engine.runs import Columns, Runs, as_column, missing_rows
from nrstats_accessors.engine.statistic import Answer
from nrstats_accessors.fitting.causes import first_cause
from nrstats_accessors.fitting.counts import MOST_SPARSE
from nrstats_accessors.fitting.description import goodness_of_fit
from nrstats_accessors.fitting.losses import KERNEL_LOSSES
from nrstats_accessors.fitting.models.linear import Legendre, Linear, Powers
from nrstats_accessors.fitting.points import Abscissae, predictor_names
from nrstats_accessors.fitting.preparing import check_values
from nrstats_accessors.fitting.recipe import Recipe
from nrstats_accessors.fitting.solvers.common_basis import CommonBasis
from nrstats_accessors.fitting.solvers.designs import LinearProblems
from nrstats_accessors.fitting.statistic import Fitting
from nrstats_accessors.kernels.fitting import linear as kernels
from nrstats_accessors.kernels.fitting.normal_equations import CENTRED, CHUNK, PLAIN, POWERS
from nrstats_accessors.kernels.runtime import Array, Floats, Ints, read_only
from nrstats_accessors.kernels.runtime.threads import split_range, thread_map

_NO_ROWS = read_only(np.empty(0))
_CANONICAL_LINKS = {"gaussian": None, "poisson": "log", "binomial": "logit"}
_FEWEST_LANES = 8
_MOST_PRODUCTS = 2**21
_VALUES_PER_BLOCK = 2**17
_PROBLEMS_PER_REPORT = 2**11


def suits_kernels(recipe: Recipe) -> bool:
    """Whether this is a linear model with at most weights, and a named loss or a usual link."""
    model, loss = recipe.model, recipe.loss
    extras = recipe.correlation, recipe.calibration, recipe.transform, recipe.sandwich, recipe.rcond
    return (
        isinstance(model, Linear)
        and len(model.names) <= CHUNK
        and all(extra is None for extra in extras)
        and not (recipe.fixed or recipe.priors or recipe.has_x_errors)
        and model.link == _CANONICAL_LINKS[recipe.noise]
        and (loss is None or (loss.psi is None and not recipe.counts))
    )


@dataclass(frozen=True)
class LinearFitting(Fitting):
    """`Fitting`'s answer where the data determine every parameter. It gets the other problems."""

    @property
    def _model(self) -> Linear:
        assert isinstance(self.recipe.model, Linear)
        return self.recipe.model

    @property
    def _kind(self) -> int:
        return (
            POWERS
            if isinstance(self._model, Powers)
            else CENTRED
            if self._model.intercept
            else PLAIN
        )

    @property
    def block_values(self) -> int:
        return max(super().block_values, _VALUES_PER_BLOCK // max(len(self._model.names) // 4, 1))

    def compute(self, *samples: Runs) -> Answer:
        (runs,) = samples
        if not runs["y"].size or self._model.may_use_whole_x():
            return super().compute(runs)
        check_values(self.recipe, runs.columns)
        answer = self._judged(self._solved(runs, self._terms(runs.columns)))
        if (declined := _declined(answer.fields)).size:
            answer.put(declined, super().compute(runs.select(declined)))
        return answer

    def fast_path(self, batch: Batch) -> Answer | None:
        """Lanes that share x and any sigma share one factorisation, whatever their gaps."""
        (sample,), size = batch.samples, len(self._model.names)
        given = {name: column for name, column in sample.columns.items() if name != "y"}
        if not (
            isinstance(sample.cut, Whole)
            and not self.recipe.reweights
            and sample.columns["y"].shape[:-1] == batch.lanes
            and math.prod(batch.lanes) >= _FEWEST_LANES
            and sample.cut.rows <= _MOST_PRODUCTS // (size * (size + 1) // 2 + 2)
            and all(column.size == sample.cut.rows for column in given.values())
        ):
            return None
        shared = {name: as_column(column) for name, column in given.items()}
        missing = missing_rows(shared)
        rows = np.flatnonzero(~missing)
        shared = {name: values[rows] for name, values in shared.items()}
        unlike_whole_x = missing.any() and self._model.may_use_whole_x()
        if shared["x"].size <= size or unlike_whole_x or np.any(shared.get("sigma", 1) <= 0):
            return None
        try:
            terms = self._terms(shared)
        except Exception:  # Gaps in y may be there to keep x within a function's domain.
            return None
        basis = CommonBasis.of(terms, self._kind, _weights(shared), size)
        if basis is None:
            return None
        (coefficients, remainders, factors), sums = basis.fit(sample.columns["y"], rows)

        def answer(part: slice) -> Answer:
            solutions = coefficients[part], remainders[part], factors[part]
            centres = np.tile(basis.centre, (len(solutions[0]), 1))
            fields = self._reported(centres, solutions, sums[:, part].copy(), None, basis.rounding)
            self._refit_alone(batch, part, rows, terms, fields)
            return self._completed(batch, part, fields)

        return Answer.joined(thread_map(answer, split_range(len(factors), _PROBLEMS_PER_REPORT)))

    def _refit_alone(
        self, batch: Batch, part: slice, rows: Ints, terms: Floats, fields: dict[str, Array]
    ) -> None:
        """Give each lane that the shared basis declined a factorisation of its own."""
        for few, runs in _lanes_of(batch, part, _declined(fields), fields["n"]):
            columns = {
                name: v.reshape(few.size, -1).take(rows, 1) for name, v in runs.columns.items()
            }
            used = ~np.isnan(columns["y"])
            own_terms = np.tile(terms, few.size)
            own_terms = own_terms if used.all() else own_terms.compress(used.ravel(), axis=1)
            solved = self._solved(Runs.of_rows(**columns).without_missing(), own_terms)
            for name, values in solved.items():
                fields[name][few] = values

    def _completed(self, batch: Batch, part: slice, fields: dict[str, Array]) -> Answer:
        """With the general mechanism's answer for the lanes that are still declined."""
        answer, declined = self._judged(fields), _declined(fields)
        if (empty := declined[fields["n"][declined] == 0]).size:
            columns = dict.fromkeys(batch.samples[0].columns, _NO_ROWS)
            answer.put(empty, super().compute(Runs(columns, np.zeros(empty.size + 1, int))))
        for few, runs in _lanes_of(batch, part, declined, fields["n"]):
            answer.put(few, super().compute(_with_source(runs).without_missing()))
        return answer

    def _solved(self, runs: Runs, terms: Floats) -> dict[str, Array]:
        recipe, y = self.recipe, runs["y"]
        problems = LinearProblems.of(terms, self._kind, runs.bounds, len(self._model.names))
        sums, scales, more = np.empty((kernels.SUMS, len(runs))), None, {}
        if recipe.counts:
            trials = runs.columns.get("trials", _NO_ROWS)
            residuals, weights, more["sparse"] = problems.solve_for_counts(y, trials)
        else:
            weights = _weights(runs.columns)
            residuals = problems.solve(y, weights, refined=recipe.loss is None)
        kernels.add_up_runs(y, residuals, weights, runs.bounds, sums)
        if loss := recipe.loss:
            settings = KERNEL_LOSSES[loss.name], float(loss.tuning), recipe.estimates_scale
            scatter = np.sqrt(sums[kernels.UNEXPLAINED] / sums[kernels.COUNT])
            # Without refinement, the rounding of y would pass for scatter about an exact fit.
            sizes = np.abs(problems.solutions[0][:, 0]) * np.sqrt(
                sums[kernels.WEIGHT] / sums[kernels.COUNT]
            )
            spread = np.sqrt(sums[kernels.WHOLE] / sums[kernels.COUNT])
            scatter = np.where(scatter > 0, scatter + 1e-5 * (sizes + spread), np.inf)
            scales = problems.solve_robustly(np.sqrt(weights), residuals, settings, scatter)
            kernels.add_up_runs(y, residuals, weights, runs.bounds, sums)
        return self._reported(problems.centres, problems.solutions, sums, scales) | more

    def _terms(self, columns: Columns) -> Floats:
        model, names = self._model, predictor_names(self._model.inputs)
        x = columns["x"][None] if len(names) == 1 else np.array([columns[name] for name in names])
        if len(model.names) == model.intercept:
            return x[:0]
        if model.basis is None and not isinstance(model, Legendre):
            return x
        at = Abscissae(x[None], np.array([x.shape[1]]), np.zeros((1, len(model.names))))
        return model.suited_to(at, at.centre).terms(at)[0]

    def _reported(
        self,
        centres: Floats,
        solutions: kernels.Solutions,
        sums: Floats,
        scales: Floats | None,
        rounding: float = 0.0,
    ) -> dict[str, Array]:
        """A robust fit has `scales`: its scale, and the factor on its errors."""
        (count, size), chi2 = centres.shape, sums[kernels.UNEXPLAINED]
        n = sums[kernels.COUNT].astype(np.int64)
        if scales is not None:
            scale, errors = scales[0], scales[0] * scales[1]
        else:
            scale = errors = (
                np.sqrt(chi2 / (n - size)) if self.recipe.estimates_scale else np.ones(count)
            )
        params, stderr = np.zeros((2, count, size))
        cov, scatter = np.empty((count, size, size)), np.empty((3, count))
        out = params, stderr, cov, scatter, np.empty((size, size))
        kernels.report(self._kind, centres, solutions, sums, errors, rounding, out)
        return {
            "params": params,
            "stderr": stderr,
            "cov": cov,
            "n": n,
            "dof": n - size,
            "chi2": chi2,
            "r2": scatter[0],
            "residual_std": scatter[1],
            "abs_dev": scatter[2],
            "rank": np.full(count, size),
            "converged": ~np.isnan(solutions[0][:, 0]),
            "scale": scale,
            "cov_factor": solutions[2],
            "coefficients": solutions[0],
            "centre": centres,
        }

    def _judged(self, fields: dict[str, Array]) -> Answer:
        goodness, cautions = goodness_of_fit(self.recipe, fields)
        if "sparse" in fields:  # Small counts are the rule in regression, and nobody asks it for q.
            goodness["q"][fields.pop("sparse") > MOST_SPARSE] = np.nan
        return Answer(
            fields | goodness | {"trouble": first_cause(cautions, len(fields["n"]))}, cautions
        )


def _weights(columns: Mapping[str, Floats]) -> Floats:
    return 1 / np.square(columns["sigma"]) if "sigma" in columns else np.empty(0)


def _declined(fields: Mapping[str, Array]) -> Ints:
    return np.flatnonzero(~fields["converged"])


def _lanes_of(batch: Batch, part: slice, chosen: Ints, n: Ints) -> Iterator[tuple[Ints, Runs]]:
    """Those of a part's lanes that have any data, a block at a time, gaps and all."""
    (sample,), chosen = batch.samples, chosen[n[chosen] > 0]
    every = tuple(slice(0, length) for length in batch.lanes)
    for few in split_range(chosen.size, _VALUES_PER_BLOCK // sample.cut.sizes[0]):
        yield chosen[few], sample.some_lanes(every, slice(None), part.start + chosen[few])


def _with_source(runs: Runs) -> Runs:
    """For a model that must see the rows that will be dropped."""
    tables = {name: values.reshape(len(runs), -1) for name, values in runs.columns.items()}
    return Batch.of_arrays(tables).samples[0].runs((slice(0, len(runs)),), slice(0, 1))
