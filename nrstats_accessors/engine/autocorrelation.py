"""Allowing for autocorrelation, through the number of independent points that a series is worth.

The correlation ρ of neighbours gives n_eff = N (1 - ρ) / (1 + ρ), as for an AR(1) process.
"""

import functools
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from nrstats_accessors.engine.positions import PLACE, Positions
from nrstats_accessors.engine.runs import Runs, run_sums
from nrstats_accessors.engine.slow_noise import slow_noise, slow_power
from nrstats_accessors.engine.statistic import Answer, Field, Statistic, Wrapper
from nrstats_accessors.errors import check_choice
from nrstats_accessors.kernels.engine.neighbours import neighbour_correlations, stretch_sums
from nrstats_accessors.kernels.runtime import Array, Bools, Floats, Ints

METHODS = ("auto", "ar1")
FEW_NEIGHBOURS = "too few neighbouring points to estimate the autocorrelation"
FEWEST_INSTANTS = 25
SHORT_RECORD = (
    f"fewer than {FEWEST_INSTANTS} times, from which autocorrelation is too uncertain for the "
    "errors to hold (use a longer record)"
)

EFFECTIVE_COUNT = Field("effective number of independent points")
LAG1 = Field("lag-1 autocorrelation")


class Dependence(NamedTuple):
    """How the values of each run hang together.

    `lag1` is the correlation of the means at neighbouring instants. Those means account for a
    share `between` of the sum of squares, which is 1 where no instant repeats. The others are
    their `slow_power`, and the `Positions.bursts`.
    """

    lag1: Floats
    slow_power: Floats
    burst_length: Floats
    burst_period: Floats
    rows_per_instant: Floats | float = 1.0
    between: Floats | float = 1.0

    @classmethod
    def of(cls, values: Floats, positions: Positions) -> "Dependence":
        instants, bounds = positions.instants, positions.bounds
        means = positions.means(values)
        lag1 = neighbour_correlations(means, instants.follows_neighbour, instants.bounds)
        of_means = cls(lag1, slow_power(*stretch_sums(means, instants.bounds)), *positions.bursts)
        if not positions.has_repeats:
            return of_means
        sizes = np.diff(bounds)
        centred = values - np.repeat(run_sums(values, bounds) / sizes, sizes)
        centred /= np.repeat(run_sums(np.abs(centred), bounds), sizes)
        between = positions.squares_between(centred) / run_sums(centred**2, bounds)
        rows_per_instant = sizes / positions.instant_counts
        known = (rows_per_instant > 1) & ~np.isnan(between)
        between = np.where(known, between, 1 / rows_per_instant)
        return of_means._replace(rows_per_instant=rows_per_instant, between=between)

    @classmethod
    def of_product(cls, first: "Dependence", second: "Dependence") -> "Dependence":
        """Of two unrelated series, whose correlations multiply: at a lag, and within an instant."""
        rows = first.rows_per_instant
        within = np.nan_to_num(first._within_instants * second._within_instants)
        return first._replace(
            lag1=first.lag1 * second.lag1, between=(1 + (rows - 1) * within) / rows
        )

    def doubts(self, n: Array) -> dict[str, Bools]:
        """Why errors that allow for this dependence may still be too small."""
        instants = n / self.rows_per_instant
        slow = slow_noise(self.slow_power, self.lag1, instants)
        return {SHORT_RECORD: instants < FEWEST_INSTANTS, **slow}

    def worth_in_bursts(self, instants: Floats, parameters: int | Array) -> Floats:
        """The effective size, or NaN without bursts. A fit to them leaves less bias in ρ."""
        rho = np.maximum(self.lag1, 0)
        bias = (parameters * self._inflation_in_bursts(rho) + 2 * rho) * (1 - rho) / instants
        return instants / self._inflation_in_bursts(np.clip(self.lag1 + bias, 0, 1))

    def _inflation_in_bursts(self, rho: Floats) -> Floats:
        """How much the variance of a mean grows: within each burst, and from one to the next."""
        length, onward = self.burst_length, rho**self.burst_period
        within = (1 + rho) / (1 - rho) - 2 * rho * (1 - rho**length) / (length * (1 - rho) ** 2)
        return within * (1 + onward) / (1 - onward)

    def with_less_bias(self, instants: Ints) -> "Dependence":
        """For a correlation, whose few degrees of freedom offset the bias in ρ of a lone series.

        The further rows at each instant bring more freedom, and so their share must be freed of it.
        """
        bias = (1 + 4 * self.lag1) / instants * (1 - 1 / self.rows_per_instant)
        return self._replace(lag1=np.clip(self.lag1 + bias, -1, 1))

    @property
    def _within_instants(self) -> Floats:
        """The correlation of two rows at the same instant."""
        rows = np.asarray(self.rows_per_instant)
        return np.clip((rows * self.between - 1) / (rows - 1), 0, 1)


class EffectiveSize(NamedTuple):
    """A series of `n` points, worth `n_eff` independent ones. Its errors have `error_dof`."""

    n: Floats
    n_eff: Floats
    lag1: Floats
    error_dof: Floats

    @classmethod
    def of(
        cls,
        method: str,
        dependence: Dependence,
        n: Array,
        parameters: int | Array,
        paired: Floats | float = 1.0,
        parameters_between: Floats | None = None,
    ) -> "EffectiveSize":
        """From the dependence of residuals. "auto" removes the bias that fitting left in ρ.

        Where instants repeat, the errors are those of the series of their means, on which only
        `parameters_between` may bear. `paired` is the share of instants that have their neighbour.
        """
        rho, instants = dependence.lag1, n / dependence.rows_per_instant
        spent = parameters if parameters_between is None else parameters_between
        if method == "auto":
            spare = instants - spent - 2
            rho = np.clip((instants * rho + spent) / np.where(spare > 0, spare, np.nan), -1, 1)
        positive = np.maximum(rho, 0)
        worth = instants * (1 - positive) / (1 + (2 * paired - 1) * positive)
        if method == "auto" and not np.isnan(dependence.burst_length).all():
            worth = np.fmax(worth, dependence.worth_in_bursts(instants, spent))
        error_dof = np.maximum(worth - spent, 0)
        of_rows = np.minimum(parameters + error_dof / dependence.between, n)
        repeats = (dependence.rows_per_instant > 1) & (error_dof > 0)
        return cls(n, np.where(repeats, of_rows, worth), rho, error_dof)

    def dof(self, parameters: int | Array) -> Floats:
        return np.maximum(self.n_eff - parameters, 0)

    def inflation(self, parameters: int | Array) -> Floats:
        """The factor by which standard errors grow: infinite if no degree of freedom is left."""
        return np.sqrt((self.n - parameters) / self.dof(parameters))


class Correctable(Statistic):
    """A statistic whose errors and p-values can be worked out anew for an effective size."""

    # A mean has one. A correlation has none, and multiplies its two series' ρ as they are.
    fitted_parameters: ClassVar[int] = 1

    def series(self, runs: Runs) -> Sequence[Floats]:
        """The values whose autocorrelation matters."""
        return [runs["x"]]

    @abstractmethod
    def corrected(self, fields: Mapping[str, Array], *sizes: EffectiveSize) -> dict[str, Array]:
        """The fields that change, given the plain ones and each sample's size."""


@dataclass(frozen=True)
class Autocorrelated(Wrapper):
    """A statistic of so many `samples`, each of which has a column `PLACE`."""

    method: str
    samples: int = 1

    def __post_init__(self) -> None:
        check_choice("autocorrelation", self.method, METHODS)
        if resamples(self.inner):
            raise ValueError(
                "Resampling takes the points as independent, so it cannot allow for "
                'autocorrelation. Use method="auto".'
            )

    @property
    def uses_neighbours(self) -> bool:
        return True

    @property
    def _plain(self) -> Correctable:
        assert isinstance(self.innermost, Correctable)
        return self.innermost

    @property
    def _is_one_series(self) -> bool:
        return self.samples == 1 and self._plain.fitted_parameters > 0

    @property
    def fields(self) -> Mapping[str, Field]:
        return {
            **self.inner.fields,
            "n_eff": EFFECTIVE_COUNT,
            **({"lag1": LAG1} if self._is_one_series else {}),
        }

    def needed_of_inner(self, names: Sequence[str]) -> list[str]:
        """A correction may read any field of the first pass."""
        dear = *getattr(self.inner, "second_pass_fields", ()), *self.optional_fields
        return [name for name in self.inner.fields if name in names or name not in dear]

    def compute(self, *samples: Runs) -> Answer:
        answer = self.inner.compute(*samples)
        sizes, doubts = zip(
            *(self._size(runs, answer.fields.get("n_eff", runs.sizes)) for runs in samples),
            strict=True,
        )
        corrected = self._plain.corrected(answer.fields, *sizes)
        fields = answer.fields | corrected
        fields |= {"n_eff": np.sum([size.n_eff for size in sizes], axis=0), "lag1": sizes[0].lag1}
        troubles = {**answer.troubles, FEW_NEIGHBOURS: np.isnan(fields["n_eff"])}
        if self.wants(*corrected):
            for cause in doubts[0]:
                troubles[cause] = np.any([of_sample[cause] for of_sample in doubts], axis=0)
        return Answer(fields, troubles)

    def _size(self, runs: Runs, n: Array) -> tuple[EffectiveSize, dict[str, Bools]]:
        """One sample's effective size, and the doubts about it."""
        positions = Positions.of(runs[PLACE], runs.bounds)
        each = [Dependence.of(values, positions) for values in self._plain.series(runs)]
        parameters = self._plain.fitted_parameters
        # A correlation suffers only from what both of its series have, and holds on short records.
        of_each = [one.doubts(runs.sizes) for one in each]
        doubts = {cause: np.all([own[cause] for own in of_each], axis=0) for cause in of_each[0]}
        if not parameters:
            del doubts[SHORT_RECORD]
        if self.method == "auto" and not parameters and positions.has_repeats:
            each = [one.with_less_bias(positions.instant_counts) for one in each]
        dependence = functools.reduce(Dependence.of_product, each)
        # Ignoring the neighbours lost to gaps is cautious; in a test of two series, too much so.
        counts_gaps = self.method == "auto" and not self._is_one_series
        paired = positions.neighbour_share if counts_gaps else 1.0
        method = self.method if parameters else "ar1"
        return EffectiveSize.of(method, dependence, n, parameters, paired), doubts


def resamples(statistic: Statistic) -> bool:
    return getattr(getattr(statistic.innermost, "pvalue_method", None), "resamples", False)


def allowing_for(autocorrelation: str | None, statistic: Statistic, samples: int = 1) -> Statistic:
    if autocorrelation is None:
        return statistic
    return Autocorrelated(statistic, autocorrelation, samples)
