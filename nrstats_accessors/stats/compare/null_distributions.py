"""The distribution that a sample is tested against: given in full, or fitted to each problem."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from nrstats_accessors.engine.runs import Runs, as_column
from nrstats_accessors.engine.summaries import MOMENTS, mean_of
from nrstats_accessors.errors import check_flag, suggestion
from nrstats_accessors.kernels.runtime import Floats
from nrstats_accessors.kernels.runtime.threads import split_range

# A SciPy distribution, its name, or a CDF.
Distribution = Any

_ROUNDING = 1e-9
_VALUES_PER_CALL = 2**17


@dataclass(frozen=True)
class _Normal:
    """Stands for ``scipy.stats.norm``, whose import would double the time of a first call."""

    name = "norm"
    numargs = 0

    def support(self) -> tuple[float, float]:
        return -np.inf, np.inf

    def cdf(self, x: Floats, loc: Any = 0, scale: Any = 1) -> Floats:
        return scipy.special.ndtr((x - loc) / scale)

    def logcdf(self, x: Floats, loc: Any = 0, scale: Any = 1) -> Floats:
        return scipy.special.log_ndtr((x - loc) / scale)

    def logsf(self, x: Floats, loc: Any = 0, scale: Any = 1) -> Floats:
        return scipy.special.log_ndtr((loc - x) / scale)

    def ppf(self, probability: Floats) -> Floats:
        return scipy.special.ndtri(probability)


@dataclass(frozen=True)
class KnownDistribution:
    """A distribution with nothing left to estimate: a SciPy object, or a bare CDF."""

    dist: Distribution

    def cdf(self, values: Floats) -> Floats:
        function = self.dist.cdf if hasattr(self.dist, "cdf") else self.dist
        return _in_blocks(lambda part: probabilities(function, values[part]), values.size)

    def log_tails(self, values: Floats) -> tuple[Floats, Floats]:
        """The logs of the CDF and of its complement, each from its own side if possible."""
        cdf = self.cdf(values)
        log_sf = getattr(self.dist, "logsf", getattr(self.dist, "logccdf", None))
        if log_sf is None:
            return np.log(cdf), np.log1p(-cdf)
        del cdf  # It has served to check the distribution.
        return (
            _in_blocks(lambda part: self.dist.logcdf(values[part]), values.size),
            _in_blocks(lambda part: log_sf(values[part]), values.size),
        )


@dataclass(frozen=True)
class FittedDistribution:
    """A SciPy family. Parameters are an array: the shapes, location and scale, by problem."""

    dist: Distribution

    @property
    def shapes(self) -> int:
        return int(self.dist.numargs)

    def estimate(self, ordered: Runs) -> Floats:
        """Fit each sorted run by maximum likelihood, or give it NaN.

        The normal scale is the usual standard deviation, as in Lilliefors's test.
        """
        summary = MOMENTS.of_runs(ordered)
        usable = np.flatnonzero((summary["m2"] > 0) & (summary["n"] > self.shapes + 2))
        parameters = np.full((self.shapes + 2, len(ordered)), np.nan)
        x, starts, stops = ordered["x"], ordered.bounds[usable], ordered.bounds[usable + 1]
        summary = summary[usable]
        if self.dist.name == "norm":
            std = np.sqrt(summary["m2"] / (summary["n"] - 1)) * summary["unit"]
            parameters[:, usable] = mean_of(summary), std
        elif self.dist.name == "expon":
            parameters[:, usable] = x[starts], mean_of(summary) - x[starts]
        elif self.dist.name == "uniform":
            parameters[:, usable] = x[starts], x[stops - 1] - x[starts]
        else:
            for problem, start, stop in zip(usable, starts, stops, strict=True):
                parameters[:, problem] = self._maximum_likelihood(x[start:stop])
        return parameters

    def _maximum_likelihood(self, ordered: Floats) -> tuple[float, ...] | float:
        """SciPy's optimisers assume data of order one, and with a shape they often stall.

        So the data are also tried rescaled to start just above zero, and the likelier fit wins.
        """
        spread = (ordered[-1] - ordered[0]) / 4
        frames = [(0.0, 1.0)] * (self.shapes > 0) + [(ordered[0] - spread / 10, spread)]
        best: tuple[float, ...] | float = np.nan
        lowest_cost = np.inf
        for origin, unit in frames:
            scaled = (ordered - origin) / unit
            try:
                *shapes, location, scale = fitted = self.dist.fit(scaled)
            except (RuntimeError, ValueError):
                continue
            cost = self.dist.nnlf(fitted, scaled) + ordered.size * np.log(unit)
            if cost < lowest_cost:
                best, lowest_cost = (*shapes, origin + location * unit, scale * unit), cost
        return best


def for_each_run(function: Callable[..., Floats], runs: Runs, parameters: Floats) -> Floats:
    """``function(x, *parameters)`` at every point, where each run has a column of parameters."""

    def of_rows(part: slice) -> Floats:
        sizes = np.diff(runs.bounds.clip(int(part.start), int(part.stop)))
        return function(runs["x"][part], *np.repeat(parameters, sizes, axis=1))

    return _in_blocks(of_rows, runs["x"].size)


def _in_blocks(of_rows: Callable[[slice], Floats], size: int) -> Floats:
    """SciPy's distributions make half a dozen copies of what they are given."""
    found = np.empty(size)
    for part in split_range(size, _VALUES_PER_CALL):
        found[part] = of_rows(part)
    return as_column(found)


def reference(dist: Distribution, fit: bool) -> KnownDistribution | FittedDistribution:
    """Interpret a test's `dist` and `fit`."""
    check_flag("fit", fit)
    if isinstance(dist, str):
        if dist == _Normal.name:
            return FittedDistribution(_Normal()) if fit else KnownDistribution(_Normal())
        dist = _named(dist)
    owner = getattr(dist, "__self__", dist)  # The distribution behind a bound `cdf`.
    if _is_discrete(owner):
        raise ValueError(
            "dist must be continuous. To test against a discrete distribution, "
            "count each value and use chisquare."
        )
    is_family = hasattr(dist, "numargs") and hasattr(dist, "fit")
    if fit and not is_family:
        raise TypeError(
            "fit=True needs a family whose parameters are still open, such as dist='norm' "
            "or dist=scipy.stats.gamma."
        )
    if fit:
        return FittedDistribution(dist)
    if is_family and dist.numargs:
        raise ValueError(
            f"dist={dist.name!r} needs its shape parameters: pass "
            f"scipy.stats.{dist.name}({dist.shapes}) with their values, or fit=True."
        )
    if isinstance(dist, type) or not callable(getattr(dist, "cdf", dist)):
        raise TypeError(f"dist must be a SciPy distribution, its name or a CDF, not {dist!r}.")
    return KnownDistribution(dist)


def probabilities(cdf: Callable[..., Any], *points: Floats) -> Floats:
    """Call a user's CDF, one point at a time if it cannot take arrays, and check what it gives."""
    if not points[0].size:
        return as_column(points[0])
    try:
        values = np.asarray(cdf(*points), dtype=np.float64)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.shape != points[0].shape:
        values = np.vectorize(cdf, otypes=[np.float64])(*points)
    wrong = np.flatnonzero(~((values >= -_ROUNDING) & (values <= 1 + _ROUNDING)))
    if wrong.size:
        place = ", ".join(f"{axis[wrong[0]]:g}" for axis in points)
        raise ValueError(
            f"dist must be a CDF, with values from 0 to 1 everywhere, but at ({place}) it "
            f"gives {values[wrong[0]]:g}. Check its parameters, and clip it outside its support."
        )
    return as_column(np.clip(values, 0, 1))


def check_rising(cdf: Floats, ordered: Runs) -> None:
    """Catch a density or a survival function given in place of a CDF."""
    falls = np.flatnonzero(cdf[1:] < cdf[:-1] - _ROUNDING) + 1
    falls = falls[~np.isin(falls, ordered.bounds)]
    if falls.size:
        low, high = ordered["x"][falls[0] - 1 : falls[0] + 1]
        raise ValueError(f"dist must be a CDF, but it falls between {low:g} and {high:g}.")


def _named(name: str) -> Distribution:
    kinds = scipy.stats.rv_continuous, scipy.stats.rv_discrete
    if isinstance(getattr(scipy.stats, name, None), kinds):
        return getattr(scipy.stats, name)
    known = [key for key, value in vars(scipy.stats).items() if isinstance(value, kinds[0])]
    raise ValueError(f"dist={name!r} is no distribution in scipy.stats. {suggestion(name, known)}")


def _is_discrete(dist: Distribution) -> bool:
    if not hasattr(dist, "pmf"):
        return False
    # SciPy's newer classes all have a pmf, which is zero if they are continuous.
    return not hasattr(dist, "icdf") or bool(np.any(dist.pmf(dist.icdf(0.5)) > 0))
