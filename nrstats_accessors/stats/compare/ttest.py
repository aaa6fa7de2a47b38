"""Student's t-test in its four forms: one sample, paired, pooled and Welch's."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from nrstats_accessors.engine.autocorrelation import Correctable, EffectiveSize
from nrstats_accessors.engine.mergeable import MergeableStatistic
from nrstats_accessors.engine.runs import Columns, Runs, as_column
from nrstats_accessors.engine.samples import TWO_COUNTS, centered, shifted, two_counts
from nrstats_accessors.engine.statistic import (
    COUNT,
    INFINITE,
    NO_VARIATION,
    PVALUE,
    TOO_FEW,
    Answer,
    Field,
)
from nrstats_accessors.engine.summaries import MOMENTS, DerivedSummary, Summary, mean_of
from nrstats_accessors.errors import check_flag, check_interval_level, check_number
from nrstats_accessors.kernels.runtime import Array, Bools, Floats, Ints
from nrstats_accessors.stats.pvalues.resampling import AUTO, PValueMethod
from nrstats_accessors.stats.pvalues.tails import (
    check_alternative,
    interval,
    interval_probability,
    student_pvalue,
    student_quantile,
)

_TEST = {"statistic": Field("Student's t"), "pvalue": PVALUE}
_ESTIMATE = {
    "dof": Field("degrees of freedom"),
    "difference": Field("difference of means", {"x": 1}),
    "stderr": Field("standard error of the difference", {"x": 1}),
    "ci_low": Field("lower confidence limit of the difference", {"x": 1}),
    "ci_high": Field("upper confidence limit of the difference", {"x": 1}),
    "cohen_d": Field("Cohen's d"),
}


class _Contrast(NamedTuple):
    """A difference of means. `excess` is how far it lies from the null hypothesis."""

    difference: Floats
    excess: Floats
    stderr: Floats
    std: Floats
    dof: Floats
    too_few: Bools


@dataclass(frozen=True)
class _TTest(MergeableStatistic, Correctable):
    mu: float = 0.0
    alternative: str = "two-sided"
    level: float = 0.95
    pvalue_method: PValueMethod = AUTO

    summary: ClassVar[Summary] = MOMENTS

    def __post_init__(self) -> None:
        check_number("mu", self.mu)
        check_alternative(self.alternative)
        check_interval_level(self.level)

    @abstractmethod
    def _contrast(self, mu: float, *summaries: Array) -> _Contrast: ...

    @abstractmethod
    def _stderr_and_dof(
        self, roots: Sequence[Floats], n: Sequence[Floats]
    ) -> tuple[Floats, Floats]:
        """From each sample's size, and the root of its sum of squares about its mean."""

    @abstractmethod
    def _counts(self, *summaries: Array) -> dict[str, Array]: ...

    @abstractmethod
    def _resampled_pvalue(self, *samples: Runs) -> Floats: ...

    @property
    def needs_rows(self) -> bool:
        return self.pvalue_method.resamples

    def compute(self, *samples: Runs) -> Answer:
        answer = super().compute(*samples)
        if self.needs_rows:
            undefined = np.isnan(answer.fields["statistic"])
            answer.fields["pvalue"] = np.where(undefined, np.nan, self._resampled_pvalue(*samples))
        return answer

    def finish(self, *summaries: Array) -> Answer:
        difference, excess, stderr, std, dof, too_few = self._contrast(self.mu, *summaries)
        infinite = np.isnan(sum(summary["m2"] for summary in summaries))
        constant = stderr == 0
        dof = np.where(too_few, np.nan, dof)
        stderr = np.where(too_few, np.nan, stderr)
        t = np.where(constant, np.nan, excess / stderr)
        fields = {
            **self._tested(difference, t, stderr, dof),
            **self._counts(*summaries),
            "difference": difference,
            "cohen_d": np.where(np.isnan(t), np.nan, excess / std),
            "roots": np.stack([np.sqrt(s["m2"]) * s["unit"] for s in summaries], axis=-1),
        }
        return Answer(fields, {INFINITE: infinite, TOO_FEW: too_few, NO_VARIATION: constant})

    def corrected(self, fields: Mapping[str, Array], *sizes: EffectiveSize) -> dict[str, Array]:
        """Each sample stands for n_eff points with the same mean square about their mean."""
        roots = [r * np.sqrt(s.n_eff / s.n) for r, s in zip(fields["roots"].T, sizes, strict=True)]
        stderr, dof = self._stderr_and_dof(roots, [size.n_eff for size in sizes])
        # Rows that share an instant add points, but no freedom.
        dof = dof * (sum(size.error_dof for size in sizes) / sum(size.dof(1) for size in sizes))
        plain_t, n_eff = fields["statistic"], np.min([size.n_eff for size in sizes], axis=0)
        spent = (n_eff <= 1) & ~np.isnan(plain_t)
        stderr, dof = np.where(spent, np.inf, stderr), np.where(spent, 0, dof)
        tested = self._tested(
            fields["difference"], plain_t * fields["stderr"] / stderr, stderr, dof
        )
        tested["pvalue"][spent] = 1
        tested["ci_low"][spent], tested["ci_high"][spent] = -np.inf, np.inf
        return tested

    def _tested(
        self, difference: Floats, t: Floats, stderr: Floats, dof: Floats
    ) -> dict[str, Array]:
        fields = {"statistic": t, "dof": dof, "stderr": stderr}
        if self.wants("pvalue"):
            fields["pvalue"] = student_pvalue(t, dof, self.alternative)
        if self.wants("ci_low", "ci_high"):
            quantile = student_quantile(interval_probability(self.level, self.alternative), dof)
            margin = np.where(stderr == 0, np.nan, quantile * stderr)
            fields["ci_low"], fields["ci_high"] = interval(difference, margin, self.alternative)
        return fields

    def _t_about_zero(self, *samples: Runs) -> Floats:
        """A resample with no variation gives an infinite t, which counts as extreme."""
        contrast = self._contrast(0.0, *map(MOMENTS.of_runs, samples))
        return contrast.excess / contrast.stderr


@dataclass(frozen=True)
class OneSampleT(_TTest):
    """The mean of column "x" against `mu`, which takes the place of the second sample."""

    fields = {**_TEST, "n": COUNT, **_ESTIMATE}

    @property
    def title(self) -> str:
        return "One-sample t-test"

    def _counts(self, *summaries: Array) -> dict[str, Array]:
        return {"n": summaries[0]["n"]}

    def _contrast(self, mu: float, *summaries: Array) -> _Contrast:
        (summary,) = summaries
        n, unit = summary["n"], summary["unit"]
        excess = (summary["center"] * unit - mu) + summary["offset"] * unit
        excess = np.where(n > 0, excess, np.nan)
        std = np.sqrt(summary["m2"] / (n - 1)) * unit
        return _Contrast(excess, excess, std / np.sqrt(n), std, n - 1, n < 2)

    def _stderr_and_dof(
        self, roots: Sequence[Floats], n: Sequence[Floats]
    ) -> tuple[Floats, Floats]:
        return roots[0] / np.sqrt(n[0] * (n[0] - 1)), n[0] - 1

    def _resampled_pvalue(self, *samples: Runs) -> Floats:
        (runs,) = samples
        excesses = shifted(runs, self.mu)
        if self.pvalue_method.method == "permutation":
            return self.pvalue_method.permute_signs(self._t_about_zero, excesses, self.alternative)
        # The data, moved so that the null hypothesis holds, stand in for the population.
        population = centered(runs)["x"]

        def simulate(problems: Ints, uniforms: Runs) -> Floats:
            sizes = uniforms.sizes
            rows = (uniforms["x"] * np.repeat(sizes, sizes)).astype(np.int64)
            rows += np.repeat(runs.bounds[problems], sizes)
            return self._t_about_zero(Runs({"x": as_column(population[rows])}, uniforms.bounds))

        observed = self._t_about_zero(excesses)
        return self.pvalue_method.by_simulation(observed, simulate, runs.sizes, self.alternative)


def _differences(columns: Columns) -> Columns:
    return {"x": as_column(columns["x"] - columns["y"])}


@dataclass(frozen=True)
class PairedT(OneSampleT):
    """The mean of column "x" minus column "y". Every count is the number of pairs."""

    summary = DerivedSummary(MOMENTS, _differences)
    name_separator = "−"
    fields = {**_TEST, **TWO_COUNTS, **_ESTIMATE}

    @property
    def title(self) -> str:
        return "Paired t-test"

    def _counts(self, *summaries: Array) -> dict[str, Array]:
        return dict.fromkeys(TWO_COUNTS, summaries[0]["n"])

    def series(self, runs: Runs) -> Sequence[Floats]:
        return [_differences(runs.columns)["x"]]

    def _contrast(self, mu: float, *summaries: Array) -> _Contrast:
        return super()._contrast(mu, *summaries)._replace(difference=mean_of(summaries[0]))

    def _resampled_pvalue(self, *samples: Runs) -> Floats:
        (pairs,) = samples
        return super()._resampled_pvalue(Runs(_differences(pairs.columns), pairs.bounds))


@dataclass(frozen=True)
class TwoSampleT(_TTest):
    equal_var: bool = True

    name_separator = "−"
    fields = {**_TEST, **TWO_COUNTS, **_ESTIMATE}

    def __post_init__(self) -> None:
        super().__post_init__()
        check_flag("equal_var", self.equal_var)
        self.pvalue_method.allow("a t-test of two independent samples", "nr", "permutation")

    @property
    def title(self) -> str:
        return "Two-sample t-test" if self.equal_var else "Welch's t-test"

    def _counts(self, *summaries: Array) -> dict[str, Array]:
        return two_counts(summaries[0]["n"], summaries[1]["n"])

    def _contrast(self, mu: float, *summaries: Array) -> _Contrast:
        first, second = summaries
        n1, n2, unit1, unit2 = first["n"], second["n"], first["unit"], second["unit"]
        # The centers are subtracted first, so that a large common offset costs no digits.
        centers = first["center"] * unit1 - second["center"] * unit2
        offsets = first["offset"] * unit1 - second["offset"] * unit2
        empty = np.minimum(n1, n2) == 0
        centers = np.where(empty, np.nan, centers)
        # Roots of sums of squares stay in range where the squares themselves would not.
        root1, root2 = np.sqrt(first["m2"]) * unit1, np.sqrt(second["m2"]) * unit2
        stderr, dof = self._stderr_and_dof((root1, root2), (n1, n2))
        if self.equal_var:
            std = stderr / np.sqrt(1 / n1 + 1 / n2)
        else:
            std = np.hypot(root1, root2) / np.sqrt(n1 + n2 - 2)
        too_few = empty | (dof < 1) if self.equal_var else np.minimum(n1, n2) < 2
        return _Contrast(centers + offsets, (centers - mu) + offsets, stderr, std, dof, too_few)

    def _stderr_and_dof(
        self, roots: Sequence[Floats], n: Sequence[Floats]
    ) -> tuple[Floats, Floats]:
        (root1, root2), (n1, n2) = roots, n
        if self.equal_var:
            dof = n1 + n2 - 2
            return np.hypot(root1, root2) / np.sqrt(dof) * np.sqrt(1 / n1 + 1 / n2), dof
        sem1, sem2 = root1 / np.sqrt(n1 * (n1 - 1)), root2 / np.sqrt(n2 * (n2 - 1))
        stderr = np.hypot(sem1, sem2)
        # Welch and Satterthwaite's degrees of freedom.
        return stderr, 1 / ((sem1 / stderr) ** 4 / (n1 - 1) + (sem2 / stderr) ** 4 / (n2 - 1))

    def _resampled_pvalue(self, *samples: Runs) -> Floats:
        first, second = samples
        return self.pvalue_method.permute_labels(
            self._t_about_zero, shifted(first, self.mu), second, self.alternative
        )
