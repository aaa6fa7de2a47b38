"""Carrying uncertainties through functions: to first order, to second, or by random draws.

Every sum here runs in an order that is the same for each row, and all rows share their draws,
so a row's answer does not depend on the rows that come with it.
"""

import functools
import itertools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from nrstats_accessors.engine.seeds import Seed, random_key
from nrstats_accessors.engine.statistic import INFINITE, Answer, Field
from nrstats_accessors.errors import check_choice, check_resamples, listing
from nrstats_accessors.kernels.runtime import Bools, Floats
from nrstats_accessors.kernels.runtime.threads import raise_if_cancelled, split_range
from nrstats_accessors.propagation.functions import (
    AutoDifferentiated,
    Expansion,
    FiniteDifferenced,
    Inputs,
    NamedFunction,
)

METHODS = ("linear", "second-order", "monte-carlo")
DEFAULT_DRAWS = 10_000

NO_VALUE = "the function has no finite value"
NO_SLOPE = "the function has no finite derivative"
BAD_DRAWS = "the function has no finite value at some of the draws"
NOT_LINEAR = (
    'the function is far from linear within the errors (use method="second-order" or "monte-carlo")'
)

_DRAWS_AT_ONCE = 2**14
_VALUES_AT_ONCE = 2**16

Pair = tuple[str, str]
Output = str | None  # None is the only output of a lone function.
Functions = Mapping[Output, AutoDifferentiated | FiniteDifferenced]


@dataclass(frozen=True)
class UncertainInputs:
    """Inputs with a value for each row. Those not in `sigma` are exact.

    An input's error is ``sigma * sum(corr_factor[j] * z[j])`` for independent standard normal z;
    `corr_factor` is indexed (j, row), and may have one row for all.
    """

    values: Inputs
    sigma: Inputs
    corr_factor: Inputs

    @property
    def sources(self) -> int:
        return max(map(len, self.corr_factor.values()), default=1)

    def shifted(self, normals: Floats) -> Inputs:
        """The inputs for each of the z in a table indexed (j, draw), indexed (row, draw)."""
        moved = {name: values[:, None] for name, values in self.values.items()}
        for name, sigma in self.sigma.items():
            terms = zip(self.corr_factor[name], normals, strict=True)
            error = sum(weight[:, None] * z for weight, z in terms)
            moved[name] = moved[name] + sigma[:, None] * error
        return moved

    def flagged(self, test: Callable[[Floats], Bools], names: tuple[str, ...]) -> Bools:
        """The rows in which the test holds for any of these inputs, or for its sigma."""
        arrays = [part[n] for part in (self.values, self.sigma) for n in names if n in part]
        return functools.reduce(np.logical_or, map(test, arrays))


@dataclass
class _Estimates:
    value: dict[Output, Floats] = field(default_factory=dict)
    stderr: dict[Output, Floats] = field(default_factory=dict)
    covariance: dict[tuple[Output, Output], Floats] = field(default_factory=dict)
    not_linear: dict[Output, Bools] = field(default_factory=dict)


@dataclass(frozen=True)
class Propagator:
    functions_by_output: Mapping[Output, NamedFunction]
    method: str
    draws: int
    key: int

    @classmethod
    def of(
        cls,
        functions_by_output: Mapping[Output, NamedFunction],
        method: str,
        n_resamples: int,
        seed: Seed,
    ) -> "Propagator":
        method = check_choice("method", method, METHODS)
        draws = check_resamples(n_resamples, minimum=2)
        propagator = cls(functions_by_output, method, draws, random_key(seed))
        names = [name for name, _ in propagator._named_fields()]
        if clashes := {name for name in names if names.count(name) > 1}:
            raise ValueError(f"func's names would give {listing(clashes)} twice. Rename one.")
        return propagator

    @property
    def names(self) -> tuple[str, ...]:
        """Every function's inputs."""
        return tuple(
            dict.fromkeys(n for named in self.functions_by_output.values() for n in named.names)
        )

    @property
    def pairs(self) -> list[tuple[Output, Output]]:
        return list(itertools.combinations(self.functions_by_output, 2))

    @property
    def fields(self) -> Mapping[str, Field]:
        return dict(self._named_fields())

    @property
    def rows_at_once(self) -> int:
        per_row = min(self.draws, _DRAWS_AT_ONCE) if self.method == "monte-carlo" else 4
        return _VALUES_AT_ONCE // per_row

    def propagate(self, inputs: UncertainInputs) -> Answer:
        """The fields of each of one or more rows."""
        functions = {
            out: named.prepared(inputs.values) for out, named in self.functions_by_output.items()
        }
        if self.method == "monte-carlo":
            found = _by_draws(functions, inputs, self.draws, self.key)
        else:
            found = _by_expansion(functions, inputs, curved=self.method == "second-order")
        no_error = BAD_DRAWS if self.method == "monte-carlo" else NO_SLOPE
        fields: dict[str, Floats] = {}
        troubles: dict[str, Bools] = {}
        for output, named in self.functions_by_output.items():
            value, stderr = found.value[output], found.stderr[output]
            missing = inputs.flagged(np.isnan, named.names)
            infinite = inputs.flagged(np.isinf, named.names)
            no_value = missing | infinite | ~np.isfinite(value)
            no_stderr = no_value | ~np.isfinite(stderr)
            fields[value_name(output)] = np.where(no_value, np.nan, value)
            fields[stderr_name(output)] = np.where(no_stderr, np.nan, stderr)
            causes = {INFINITE: infinite, NO_VALUE: no_value, no_error: no_stderr}
            if self.method == "monte-carlo":
                del causes[NO_VALUE]
            for cause, rows in (causes | {NOT_LINEAR: found.not_linear.get(output, False)}).items():
                troubles[cause] = troubles.get(cause, False) | (rows & ~missing)
        for pair, covariance in found.covariance.items():
            unknown = np.isnan(fields[stderr_name(pair[0])] + fields[stderr_name(pair[1])])
            fields[covariance_name(*pair)] = np.where(unknown, np.nan, covariance)
        return Answer(fields, troubles)

    def percentiles(self, output: Output, inputs: UncertainInputs, level: float) -> Floats:
        """The two ends of the central share of one output's draws, for each row."""
        function = self.functions_by_output[output].prepared(inputs.values)
        drawn = [function.values(moved) for moved, _ in _draws(inputs, self.draws, self.key)]
        return np.quantile(np.hstack(drawn), [(1 - level) / 2, (1 + level) / 2], axis=1)

    def _named_fields(self) -> Iterator[tuple[str, Field]]:
        for output in self.functions_by_output:
            what = output or "propagated value"
            yield value_name(output), Field(what)
            yield stderr_name(output), Field(f"standard error of {what}")
        for first, second in self.pairs:
            yield covariance_name(first, second), Field(f"covariance of {first} and {second}")


def value_name(output: Output) -> str:
    return "value" if output is None else output


def stderr_name(output: Output) -> str:
    return "stderr" if output is None else f"{output}_stderr"


def covariance_name(first: Output, second: Output) -> str:
    return f"cov_{first}_{second}"


def _by_expansion(functions: Functions, inputs: UncertainInputs, curved: bool) -> _Estimates:
    """Write each output's error as a sum of uncorrelated terms of unit variance."""
    found, terms = _Estimates(), {}
    for output, function in functions.items():
        expansion = function.expand(inputs.values, inputs.sigma, curved)
        value = expansion.value
        slopes = np.zeros((inputs.sources, value.size))
        for name, slope in expansion.slopes.items():
            slopes += inputs.corr_factor[name] * _unless_exact(slope, inputs, name)
        terms[output] = slopes
        if curved:
            second_order = np.zeros((inputs.sources, *slopes.shape))
            for (first, second), curvature in expansion.curvatures.items():
                weights = inputs.corr_factor[first][:, None] * inputs.corr_factor[second]
                second_order += weights * _unless_exact(curvature, inputs, first, second)
            shift = sum(second_order[j, j] for j in range(inputs.sources)) / 2
            value = value + shift
            terms[output] = np.concatenate([slopes, *(second_order / np.sqrt(2))])
        found.value[output] = value
        found.stderr[output] = stderr = np.abs(functools.reduce(np.hypot, terms[output]))
        if not curved:
            found.not_linear[output] = _is_nonlinear(function, inputs, expansion, slopes, stderr)
    for pair in itertools.combinations(functions, 2):
        found.covariance[pair] = functools.reduce(np.add, terms[pair[0]] * terms[pair[1]])
    return found


def _unless_exact(derivative: Floats, inputs: UncertainInputs, *names: str) -> Floats:
    """An input without error adds none, even where the function is infinitely steep."""
    for name in names:
        if not inputs.sigma[name].all():
            derivative = np.where(inputs.sigma[name] == 0, 0, derivative)
    return derivative


def _is_nonlinear(
    function: AutoDifferentiated | FiniteDifferenced,
    inputs: UncertainInputs,
    expansion: Expansion,
    slopes: Floats,
    stderr: Floats,
) -> Bools:
    """Whether, about one deviation away, the function misses its tangent by more than stderr."""
    # Unequal weights keep the bends along different inputs from cancelling.
    direction = 1 / np.sqrt(1.0 + np.arange(inputs.sources))
    rise = sum(weight * slope for weight, slope in zip(direction, slopes, strict=True))
    rounding = 1e-6 * sum(map(np.abs, expansion.slopes.values())) + 1e-12 * np.abs(expansion.value)
    allowed = np.fmax(stderr, rounding)
    nonlinear = np.zeros(stderr.size, np.bool_)
    for sign in (1, -1):
        there = function.values(inputs.shifted(sign * direction[:, None]))[:, 0]
        nonlinear |= ~(np.abs(there - expansion.value - sign * rise) <= allowed)
    return nonlinear


def _draws(inputs: UncertainInputs, draws: int, key: int) -> Iterator[tuple[Inputs, int]]:
    """The inputs at some draws at a time, and how many those are."""
    generator = np.random.default_rng(key)
    for part in split_range(draws, _DRAWS_AT_ONCE):
        raise_if_cancelled()
        count = part.stop - part.start
        yield inputs.shifted(generator.standard_normal((inputs.sources, count))), count


def _by_draws(functions: Functions, inputs: UncertainInputs, draws: int, key: int) -> _Estimates:
    """Sum each output's deviations from its first draws' mean, in units of their spread."""
    pairs = list(itertools.combinations_with_replacement(functions, 2))
    centres, units = {}, {}
    sums: dict[Output, Floats] = dict.fromkeys(functions, np.zeros(1))
    products = dict.fromkeys(pairs, np.zeros(1))
    for moved, count in _draws(inputs, draws, key):
        deviations = {}
        for output, function in functions.items():
            values = function.values(moved)
            values = np.broadcast_to(values, (len(values), count))
            if output not in centres:
                offsets = np.subtract(values, values[:, :1], order="C")
                centres[output] = values[:, 0] + offsets.mean(axis=1)
                units[output] = np.ldexp(1.0, np.frexp(np.abs(offsets).max(axis=1))[1])
            deviations[output] = np.subtract(values, centres[output][:, None], order="C")
            deviations[output] /= units[output][:, None]
            sums[output] = sums[output] + deviations[output].sum(axis=1)
        for a, b in pairs:
            products[a, b] = products[a, b] + (deviations[a] * deviations[b]).sum(axis=1)
    found = _Estimates()
    for a, b in pairs:
        covariance = (products[a, b] - sums[a] * sums[b] / draws) / (draws - 1)
        if a == b:
            found.value[a] = centres[a] + units[a] * sums[a] / draws
            found.stderr[a] = units[a] * np.sqrt(covariance)
        else:
            found.covariance[a, b] = covariance * units[a] * units[b]
    return found
