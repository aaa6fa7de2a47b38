"""Linear models that the kernels fit from start to finish, and lanes that share one design."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from nrstats_accessors.engine.batch import Batch
from nrstats_accessors.engine.evaluate import settings_of
from nrstats_accessors.engine.runs import Columns, Runs, as_column, missing_rows, run_sums
from nrstats_accessors.engine.statistic import Answer
from nrstats_accessors.fitting.causes import with_troubles
from nrstats_accessors.fitting.covariance.classical import Robust
from nrstats_accessors.fitting.estimate import Estimate
from nrstats_accessors.fitting.judging import cautions_of, measured
from nrstats_accessors.fitting.losses import (
    GivenLoss,
    Loss,
    pool_quantiles,
    pools_of,
    robust_scales,
)
from nrstats_accessors.fitting.models.linear import LINEAR_MODELS, Legendre, Linear
from nrstats_accessors.fitting.noise import counts
from nrstats_accessors.fitting.noise.gaussian import Gaussian
from nrstats_accessors.fitting.outputs import Scatter, fields_of
from nrstats_accessors.fitting.points import Abscissae, Points, predictor_names
from nrstats_accessors.fitting.preparing import check_values
from nrstats_accessors.fitting.problem_arrays import norm
from nrstats_accessors.fitting.recipe import Recipe
from nrstats_accessors.fitting.routes.general import Fitting, runs_of
from nrstats_accessors.fitting.solvers.common_basis import CommonBasis
from nrstats_accessors.fitting.solvers.designs import LinearProblems
from nrstats_accessors.fitting.solvers.reweighting import reweight
from nrstats_accessors.fitting.tied_residuals import MOST_TIED
from nrstats_accessors.kernels.fitting.linear_fits import Solutions
from nrstats_accessors.kernels.fitting.normal_equations import CHUNK
from nrstats_accessors.kernels.runtime import Array, Floats, Ints, read_only
from nrstats_accessors.kernels.runtime.threads import split_range, thread_map

_NO_ROWS = read_only(np.empty(0))
_CANONICAL_LINKS = {Gaussian: None, counts.Poisson: "log", counts.Binomial: "logit"}
_FEWEST_LANES = 8
_MOST_PRODUCTS = 2**21
_VALUES_PER_BLOCK = 2**17
_LANES_PER_ANSWER = 2**11
_MOST_ROUNDING = 1e-13  # Of a parameter that is found without refinement.
_LEAST_SCALE = 1e-6  # Of the least-squares scatter. Below it, a robust fit may be exact.
_SAFE_RANGE = 1e40


@dataclass(frozen=True)
class LinearFitting(Fitting):
    """For the problems whose data determine every parameter. The general route gets the others."""

    @staticmethod
    def accepts(recipe: Recipe) -> bool:
        known = recipe.asks_only_for(
            model=LINEAR_MODELS,
            noise=_CANONICAL_LINKS,
            loss=[Loss, GivenLoss],
            covariance=[Robust],
            fixed=[tuple],
        )
        if not (known and recipe.free and len(recipe.model.names) <= CHUNK):
            return False
        return recipe.model.link == _CANONICAL_LINKS[type(recipe.noise)]

    @property
    def _model(self) -> Linear:
        assert isinstance(self.recipe.model, Linear)
        return self.recipe.model

    @property
    def block_values(self) -> int:
        if self.recipe.loss is not None:  # Each pass goes over the whole block.
            return super().block_values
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

    def refit(self, points: Points) -> Mapping[str, Array]:
        if self._model.may_use_whole_x():
            return super().refit(points)
        return self.compute(runs_of(self.recipe, points)).fields

    def fast_path(self, batch: Batch) -> Answer | None:
        """Lanes that share x and any sigma share one factorisation, whatever their gaps."""
        (sample,), size = batch.samples, len(self._model.names)
        given = {name: column for name, column in sample.columns.items() if name != "y"}
        if not (
            sample.cut.is_whole
            and math.prod(batch.lanes) >= _FEWEST_LANES
            and self.recipe.asks_only_for(model=LINEAR_MODELS, noise=[Gaussian], fixed=[tuple])
            and sample.columns["y"].shape[:-1] == batch.lanes
            and sample.rows <= _MOST_PRODUCTS // (size * (size + 1) // 2 + 2)
            and all(column.size == sample.rows for column in given.values())
        ):
            return None
        common = {name: as_column(column) for name, column in given.items()}
        missing = missing_rows(common)
        rows = np.flatnonzero(~missing)
        common = {name: values[rows] for name, values in common.items()}
        unlike_whole_x = missing.any() and self._model.may_use_whole_x()
        if rows.size <= size or unlike_whole_x or np.any(common.get("sigma", 1) <= 0):
            return None
        try:
            terms = self._terms(common)
        except Exception:  # Gaps in y may be there to keep x within a function's domain.
            return None
        basis = CommonBasis.of(self._problems(terms, np.array([0, rows.size])), _weights(common))
        if basis is None:
            return None
        settings = settings_of(batch, (_every_lane(batch), slice(0, 1)))
        solutions, sums = basis.fit(sample.columns["y"], rows, settings.get("start", np.zeros(1)))

        def answer(part: slice) -> Answer:
            own = Solutions(*(values[part] for values in solutions))
            fields = self._of_basis(basis, own, sums[:, part])
            for few, runs in _lanes_of(batch, settings, part, fields):
                # A lane that the basis declined gets a factorisation of its own.
                kept = {n: v.reshape(few.size, -1).take(rows, 1) for n, v in runs.columns.items()}
                alone = Runs.of_rows(**kept)
                alone.per_problem, used = runs.per_problem, ~np.isnan(alone["y"])
                own_terms = np.tile(terms, few.size).compress(used, axis=1)
                for name, values in self._solved(alone.without_missing(), own_terms).items():
                    fields[name][few] = values
            return self._completed(batch, settings, part, self._judged(fields))

        return Answer.joined(thread_map(answer, split_range(sums.shape[1], _LANES_PER_ANSWER)))

    def _of_basis(self, basis: CommonBasis, solutions: Solutions, sums: Floats) -> dict[str, Array]:
        """The coefficients are not refined, so a lane is declined if their rounding would show."""
        n, weight, unexplained, whole, absolute = sums
        centres = np.tile(basis.centre, (n.size, 1))
        spreads = norm(self._model.to_params(centres, solutions.factors).mT)
        rms_residual, rms_deviation = np.sqrt([unexplained, whole] / weight)
        scatter = Scatter(n.astype(np.int64), rms_residual, rms_deviation, absolute / n)
        fields = self._fields(centres, solutions, scatter, weight)
        slack = basis.rounding * np.sqrt(whole / n)[:, None] * spreads
        fields["converged"] &= (slack <= _MOST_ROUNDING * np.abs(fields["params"])).all(axis=1)
        fields["converged"] &= basis.rounding * rms_deviation <= 100 * _MOST_ROUNDING * rms_residual
        return fields

    def _completed(self, batch: Batch, settings: Columns, part: slice, answer: Answer) -> Answer:
        """With the general route's answer for the lanes that are still declined."""
        if (empty := np.flatnonzero(answer.fields["n"] == 0)).size:
            columns = dict.fromkeys(batch.samples[0].columns, _NO_ROWS)
            answer.put(empty, super().compute(Runs(columns, np.zeros(empty.size + 1, int))))
        for few, runs in _lanes_of(batch, settings, part, answer.fields):
            answer.put(few, super().compute(_with_source(runs).without_missing()))
        return answer

    def _problems(self, terms: Floats, bounds: Ints) -> LinearProblems:
        model, recipe = self._model, self.recipe
        fixed = np.array([j in recipe.fixed for j in range(len(model.names))])
        return LinearProblems.of(terms, model.kind, bounds, fixed, model.has_centre(recipe.free))

    def _solved(self, runs: Runs, terms: Floats) -> dict[str, Array]:
        recipe, y, bounds, sizes = self.recipe, runs["y"], runs.bounds, runs.sizes
        problems, sparse, scales = self._problems(terms, bounds), None, None
        if recipe.fixed:
            problems.solutions.coefficients[:] = runs.per_problem["start"]
        if recipe.noise.of_counts:
            trials = runs.columns.get("trials", _NO_ROWS)
            residuals, variances = problems.solve_for_counts(y, trials)
            weights = 1 / np.maximum(variances, counts.LEAST_VARIANCE, out=variances)
            expected = y - residuals
            rarer = np.minimum(expected, trials - expected) if trials.size else expected
            sparse = run_sums(rarer < counts.SMALL_COUNT, bounds) > counts.MOST_SPARSE * sizes
        else:
            weights = _weights(runs.columns)
            residuals = problems.solve(y, weights, refined=recipe.loss is None)
        table = measured(y, residuals, weights, bounds[:-1], sizes)
        if recipe.loss is not None:
            scales = self._go_on_robustly(recipe.loss, problems, residuals, weights, table, sizes)
            table = measured(y, residuals, weights, bounds[:-1], sizes)
        rms_residual, rms_deviation, abs_dev, weight, _ = table
        scatter = Scatter(sizes, rms_residual, rms_deviation, abs_dev, sparse)
        return self._fields(problems.designs.centres, problems.solutions, scatter, weight, scales)

    def _go_on_robustly(
        self,
        loss: Loss,
        problems: LinearProblems,
        residuals: Floats,
        weights: Floats,
        table: Floats,
        sizes: Ints,
    ) -> tuple[Floats, Floats]:
        """From least squares, by way of least absolute deviations. Gives scales and errors."""
        (coefficients, _, factors), roots = problems.solutions, np.sqrt(weights)
        free, rescale = len(self.recipe.free), self.recipe.noise.estimates_scale
        rms_residual, rms_deviation, _, weight, _ = table
        # Without refinement, the rounding of y would pass for scatter about an exact fit.
        least = rms_residual + 1e-5 * (np.abs(coefficients[:, 0]) + rms_deviation)
        least *= _LEAST_SCALE * np.sqrt(weight / sizes)
        problems.move(problems.to_vertex(roots, residuals, factors.copy()), residuals)
        going = (least > 1 / _SAFE_RANGE) & (least < _SAFE_RANGE)
        pools = pools_of(residuals, problems.designs.bounds, np.ones(least.size))
        pools = pools._replace(roots=roots, going=going.copy(), least_scales=least)
        if loss.name != "absolute" and not reweight(problems.refit, pools, loss, free, rescale):
            going &= ~pools.going
        pools.going[:], scatter = going, pools.scales
        if loss.name == "absolute" or not rescale:
            scatter = robust_scales(pools, skip=free)
            pools.scales[:] = scatter if rescale else 1
        if loss.name == "absolute":  # Fewer ties than it takes to shrink a scale spoil its errors.
            scatter = pool_quantiles(pools, np.full(least.size, MOST_TIED / 2), skip=free + 1)
        coefficients[~(going & (scatter > least)), 0] = np.nan
        return pools.scales, pools.scales * Robust.factors(loss, pools, free)

    def _terms(self, columns: Columns) -> Floats:
        model, names = self._model, predictor_names(self._model.inputs)
        x = columns["x"][None] if len(names) == 1 else np.array([columns[name] for name in names])
        if len(model.names) == model.intercept:
            return x[:0]
        if model.basis is None and not isinstance(model, Legendre):
            return x
        at = Abscissae(x[None], np.array([x.shape[1]]), np.zeros((1, len(model.names))))
        return model.confirmed_at(at, at.centre).terms(at)[0]

    def _fields(
        self,
        centres: Floats,
        solutions: Solutions,
        scatter: Scatter,
        weight: Floats,
        scales: tuple[Floats, Floats] | None = None,
    ) -> dict[str, Array]:
        """A robust fit has `scales`: its scale, and the error of a point whose weight is one."""
        recipe, (coefficients, remainders, factors) = self.recipe, solutions
        misfit, dof = scatter.rms_residual * np.sqrt(weight), scatter.n - len(recipe.free)
        if scales is None:
            scale = misfit / np.sqrt(dof) if recipe.noise.estimates_scale else np.ones(dof.size)
            scales = scale, scale
        if recipe.fixed:  # The rows that the data determine come first.
            factors = factors[:, recipe.free + recipe.fixed]
        params = self._model.to_params(centres, coefficients[:, None], remainders)[:, 0]
        fit = Estimate(
            params=params,
            coefficients=coefficients,
            centre=centres,
            cov_factor=factors * scales[1][:, None, None],
            rank=scatter.n - dof,
            null_tolerance=np.zeros(dof.size),
            dof=dof,
            chi2=misfit**2,
            scale=scales[0],
            converged=np.isfinite(params.sum(axis=1) + misfit + scales[1]),
        )
        return fields_of(fit, scatter)

    def _judged(self, fields: dict[str, Array]) -> Answer:
        return with_troubles(fields, cautions_of(self.recipe, fields, no_errors=False))


def _weights(columns: Columns) -> Floats:
    return 1 / np.square(columns["sigma"]) if "sigma" in columns else np.empty(0)


def _declined(fields: Mapping[str, Array]) -> Ints:
    return (~fields["converged"]).nonzero()[0]


def _every_lane(batch: Batch) -> tuple[slice, ...]:
    return tuple(slice(0, length) for length in batch.lanes)


def _lanes_of(
    batch: Batch, settings: Columns, part: slice, fields: Mapping[str, Array]
) -> Iterator[tuple[Ints, Runs]]:
    """Those of a part's lanes that are declined and have data, a block at a time, gaps and all."""
    (sample,), chosen = batch.samples, np.flatnonzero(~fields["converged"] & (fields["n"] > 0))
    for few in split_range(chosen.size, _VALUES_PER_BLOCK // sample.cut.sizes[0]):
        lanes = part.start + chosen[few]
        runs = sample.some_lanes(_every_lane(batch), slice(None), lanes)
        runs.per_problem = {name: values[lanes] for name, values in settings.items()}
        yield chosen[few], runs


def _with_source(runs: Runs) -> Runs:
    """For a model that must see the rows that will be dropped."""
    tables = {name: values.reshape(len(runs), -1) for name, values in runs.columns.items()}
    found = Batch.of_arrays(tables).samples[0].runs((slice(0, len(runs)),), slice(0, 1))
    found.per_problem = runs.per_problem
    return found
