"""Student's t-test in its four forms: one sample, paired, pooled and Welch's."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from nrstats_accessors.engine.autocorrelation import Correctable, EffectiveSize
from nrstats_accessors.engine.derived_summaries import DerivedSummary, JointSummary, moments_of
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
from nrstats_accessors.engine.summaries import VARIANCES, Summary, mean_of
from nrstats_accessors.errors import check_flag, check_interval_level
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
_OF_EACH_SAMPLE = {
    "mean1": Field("mean of the first sample", {"x": 1}),
    "mean2": Field("mean of the second sample", {"x": 1}),
    "std1": Field("standard deviation of the first sample", {"x": 1}),
    "std2": Field("standard deviation of the second sample", {"x": 1}),
}
_OF_ONE_SAMPLE = {name: _OF_EACH_SAMPLE[name] for name in ("mean1", "std1")}
_NO_MU = "mu is missing or infinite"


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
    """With no `mu`, each problem has its own, in ``per_problem["mu"]``."""

    mu: float | None = 0.0
    alternative: str = "two-sided"
    level: float = 0.95
    pvalue_method: PValueMethod = AUTO

    summary: ClassVar[Summary] = VARIANCES
    optional_fields = tuple(_OF_EACH_SAMPLE)

    def __post_init__(self) -> None:
        check_alternative(self.alternative)
        check_interval_level(self.level)

    @abstractmethod
    def _contrast(self, mu: Floats | float, *summaries: Array) -> _Contrast: ...

    @abstractmethod
    def _stderr_and_dof(
        self, roots: Sequence[Floats], n: Sequence[Floats]
    ) -> tuple[Floats, Floats]:
        """From each sample's size, and the root of its sum of squares about its mean."""

    @abstractmethod
    def _counts(self, *summaries: Array) -> dict[str, Array]: ...

    @abstractmethod
    def _resampled_pvalue(self, mu: Floats, *samples: Runs) -> Floats: ...

    @property
    def needs_rows(self) -> bool:
        return self.pvalue_method.resamples or self.mu is None

    def compute(self, *samples: Runs) -> Answer:
        mu = samples[0].per_problem["mu"] if self.mu is None else self.mu
        summaries = [self.summary.of_runs(runs) for runs in samples]
        if self.mu is None:
            answer = self._against(mu := np.where(np.isfinite(mu), mu, np.nan), *summaries)
            answer.troubles = {**answer.troubles, _NO_MU: np.isnan(mu)}
        else:
            answer = self._against(mu, *summaries)
        if self.pvalue_method.resamples:
            pvalue = self._resampled_pvalue(np.nan_to_num(mu + np.zeros(len(samples[0]))), *samples)
            answer.fields["pvalue"] = np.where(np.isnan(answer.fields["statistic"]), np.nan, pvalue)
        return answer

    def finish(self, *summaries: Array) -> Answer:
        assert self.mu is not None
        return self._against(self.mu, *summaries)

    def _parts_of(self, summaries: Sequence[Array]) -> tuple[Sequence[Array], Sequence[Array]]:
        """The moments that are tested, and those of each sample."""
        return summaries, summaries

    def _against(self, mu: Floats | float, *given: Array) -> Answer:
        summaries, of_each_sample = self._parts_of(given)
        difference, excess, stderr, std, dof, too_few = self._contrast(mu, *summaries)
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
        if self.wants(*_OF_EACH_SAMPLE):
            for number, summary in enumerate(of_each_sample, start=1):
                fields |= {f"mean{number}": mean_of(summary), f"std{number}": _std_of(summary)}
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
        contrast = self._contrast(0.0, *map(VARIANCES.of_runs, samples))
        return contrast.excess / contrast.stderr


@dataclass(frozen=True)
class OneSampleT(_TTest):
    """The mean of column "x" against `mu`, which takes the place of the second sample."""

    fields = {**_TEST, "n": COUNT, **_ESTIMATE, **_OF_ONE_SAMPLE}

    @property
    def title(self) -> str:
        return "One-sample t-test"

    def _counts(self, *summaries: Array) -> dict[str, Array]:
        return {"n": summaries[0]["n"]}

    def _contrast(self, mu: Floats | float, *summaries: Array) -> _Contrast:
        (summary,) = summaries
        n, unit = summary["n"], summary["unit"]
        excess = (summary["center"] * unit - mu) + summary["offset"] * unit
        excess = np.where(n > 0, excess, np.nan)
        std = _std_of(summary)
        return _Contrast(excess, excess, std / np.sqrt(n), std, n - 1, n < 2)

    def _stderr_and_dof(
        self, roots: Sequence[Floats], n: Sequence[Floats]
    ) -> tuple[Floats, Floats]:
        return roots[0] / np.sqrt(n[0] * (n[0] - 1)), n[0] - 1

    def _resampled_pvalue(self, mu: Floats, *samples: Runs) -> Floats:
        (runs,) = samples
        excesses = shifted(runs, np.repeat(mu, runs.sizes))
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
    x = columns["x"]
    # Two infinities would give NaN, which would pass for a gap.
    return {"x": np.where(np.isinf(x), x, x - columns["y"])}


_DIFFERENCES = DerivedSummary(VARIANCES, _differences)
_PAIRS = JointSummary(differences=_DIFFERENCES, x=moments_of("x"), y=moments_of("y"))


@dataclass(frozen=True)
class PairedT(OneSampleT):
    """The mean of column "x" minus column "y". Every count is the number of pairs."""

    name_separator = "−"
    fields = {**_TEST, **TWO_COUNTS, **_ESTIMATE, **_OF_EACH_SAMPLE}

    @property
    def title(self) -> str:
        return "Paired t-test"

    @property
    def summary(self) -> Summary:  # type: ignore[override]
        return _PAIRS if self.wants(*_OF_EACH_SAMPLE) else _DIFFERENCES

    def _parts_of(self, summaries: Sequence[Array]) -> tuple[Sequence[Array], Sequence[Array]]:
        (pairs,) = summaries
        if self.summary is _DIFFERENCES:
            return [pairs], []
        return [pairs["differences"]], [pairs["x"], pairs["y"]]

    def _counts(self, *summaries: Array) -> dict[str, Array]:
        return dict.fromkeys(TWO_COUNTS, summaries[0]["n"])

    def series(self, runs: Runs) -> Sequence[Floats]:
        return [as_column(_differences(runs.columns)["x"])]

    def _contrast(self, mu: Floats | float, *summaries: Array) -> _Contrast:
        return super()._contrast(mu, *summaries)._replace(difference=mean_of(summaries[0]))

    def _resampled_pvalue(self, mu: Floats, *samples: Runs) -> Floats:
        (pairs,) = samples
        return super()._resampled_pvalue(mu, Runs({"x": self.series(pairs)[0]}, pairs.bounds))


@dataclass(frozen=True)
class TwoSampleT(_TTest):
    equal_var: bool = True

    name_separator = "−"
    fields = {**_TEST, **TWO_COUNTS, **_ESTIMATE, **_OF_EACH_SAMPLE}

    def __post_init__(self) -> None:
        super().__post_init__()
        check_flag("equal_var", self.equal_var)
        self.pvalue_method.allow("a t-test of two independent samples", "nr", "permutation")

    @property
    def title(self) -> str:
        return "Two-sample t-test" if self.equal_var else "Welch's t-test"

    def _counts(self, *summaries: Array) -> dict[str, Array]:
        return two_counts(summaries[0]["n"], summaries[1]["n"])

    def _contrast(self, mu: Floats | float, *summaries: Array) -> _Contrast:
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

    def _resampled_pvalue(self, mu: Floats, *samples: Runs) -> Floats:
        first, second = samples
        excesses = shifted(first, np.repeat(mu, first.sizes))
        return self.pvalue_method.permute_labels(
            self._t_about_zero, excesses, second, self.alternative
        )


def _std_of(summary: Array) -> Floats:
    n = summary["n"]
    return np.sqrt(summary["m2"] / np.where(n > 1, n - 1, np.nan)) * summary["unit"]
