"""The members of `Fit` that say how far it can be trusted."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from nrstats_accessors.docstrings import REFITS, documented
from nrstats_accessors.engine.seeds import Seed, random_key
from nrstats_accessors.engine.statistic import Field
from nrstats_accessors.equivalents import with_argument_hints
from nrstats_accessors.errors import (
    check_choice,
    check_flag,
    check_integer,
    check_interval_level,
    check_resamples,
)
from nrstats_accessors.fitting.exclusions import check_allows
from nrstats_accessors.fitting.inference.intervals import LIMITS
from nrstats_accessors.fitting.inference.profiles import ProfileLimits
from nrstats_accessors.fitting.inference.refitting import NOISES, Refits, Sampler
from nrstats_accessors.fitting.inference.symmetry import RegionCheck
from nrstats_accessors.layouts.typing import LongTable, Table, Variable
from nrstats_accessors.results.diagnostics import Diagnostics
from nrstats_accessors.results.fit import curves, profiles
from nrstats_accessors.results.fit.curves import NewX
from nrstats_accessors.results.fit.estimates import Estimates
from nrstats_accessors.results.fit.limits import symmetric_limits, warn_if_lopsided, within_bounds
from nrstats_accessors.results.fit.state import column_name
from nrstats_accessors.results.region import Region

_METHODS = ("covariance", "profile", "bootstrap", "bca", "monte-carlo")


@with_argument_hints
@documented(REFITS)
class Uncertainty(Estimates):
    __slots__ = ()

    def conf_int(
        self,
        level: float = 0.95,
        *,
        method: str = "covariance",
        n_resamples: int = 2000,
        seed: Seed = None,
    ) -> LongTable:
        """A confidence interval for each parameter.

        Parameters
        ----------
        method : {"covariance", "profile", "bootstrap", "bca", "monte-carlo"}
            "covariance" is symmetric, with Student's t if the errors were estimated, and warns
            where χ² is too lopsided for that. "profile" follows χ² itself; it is NaN for a
            parameter that is tied to several. The others take
            percentiles of refits; "bca" corrects the bootstrap's for bias and skew. No interval
            passes a bound.

        Returns
        -------
        DataFrame or Dataset
            ``low`` and ``high``, for each parameter.

        Examples
        --------
        >>> pd.Series([1.1, 2.9, 5.2, 6.8, 9.1]).nr.fit_line().conf_int().round(2)
                    low  high
        param
        intercept  0.57  1.51
        slope      1.80  2.18
        """
        state, level = self._state, check_interval_level(level)
        if check_choice("method", method, _METHODS) == "covariance":
            limits = symmetric_limits(state, level)
        elif method == "profile":
            check_allows(state.recipe, "profile")
            limits = state.reduce(ProfileLimits(state.recipe, level))
        else:
            noise = self._noise(None) if method == "monte-carlo" else None
            refits = self._refits(n_resamples, seed, noise, level)
            limits = state.reduce(replace(refits, accelerated=method == "bca"))
        limits = within_bounds(state, limits)
        return state.table("Confidence intervals", limits, LIMITS, param=state.names)

    def profile(self, param: str, others: bool = False) -> LongTable:
        """How χ² rises as one parameter is moved and the others are fitted again.

        For counts it is the deviance, and if σ was estimated it is in units of σ².

        Parameters
        ----------
        param : str
        others : bool
            Add a column for each other parameter, with its refitted values.

        Returns
        -------
        DataFrame or Dataset
            ``value`` and ``delta_chi2`` at 41 points, from one 99.7% limit to the other.

        Examples
        --------
        >>> fit = pd.Series([1.1, 2.9, 5.2, 6.8, 9.1]).nr.fit_line(sigma=0.2)
        >>> fit.profile("slope")[::20].round(2)
               value  delta_chi2
        point
        0       1.80         9.0
        20      1.99         0.0
        40      2.18         9.0
        """
        return profiles.profile(self._state, param, check_flag("others", others))

    def contour(self, params: Sequence[str], level: float = 0.95) -> LongTable:
        """The true boundary of a joint confidence region for two parameters.

        It lies where χ², with the other parameters fitted again, has risen by the threshold that
        `region` uses. For counts it follows the deviance. It stops at any bound. Where it does not
        close it is NaN, with a warning.

        Parameters
        ----------
        params : pair of names

        Returns
        -------
        DataFrame or Dataset
            A column for each of the two, at 200 points, of which the last repeats the first.

        Examples
        --------
        >>> y = pd.Series([5.2, 2.7, 2.1, 0.8, 0.9])
        >>> fit = y.nr.fit_curve(lambda t, a, tau: a * np.exp(-t / tau), sigma=0.5)
        >>> fit.contour(["a", "tau"])["tau"].agg(["min", "max"]).round(2).tolist()
        [1.21, 3.14]
        """
        return profiles.contour(self._state, params, check_interval_level(level))

    def region(self, params: Sequence[str], level: float = 0.95) -> Region:
        """A joint confidence region for several parameters, from their covariance.

        A warning says where χ² is too far from a parabola for that.

        Parameters
        ----------
        params : list of names

        Returns
        -------
        Region
            With ``delta_chi2``, ``center``, ``axes``, ``contains(point)`` and ``boundary()``.

        Examples
        --------
        >>> fit = pd.Series([1.1, 2.9, 5.2, 6.8, 9.1]).nr.fit_line(sigma=0.2)
        >>> region = fit.region(["intercept", "slope"], level=0.683)
        >>> round(region.delta_chi2, 2), region.contains({"intercept": 1, "slope": 2})
        (2.3, True)
        """
        state = self._state
        region = Region(state, params, check_interval_level(level))
        places = tuple(map(state.names.index, region.params))
        warn_if_lopsided(state, RegionCheck(state.recipe, region.level, places))
        return region

    def band(
        self,
        x: NewX = None,
        *,
        level: float = 0.95,
        prediction: bool = False,
        sigma: ArrayLike | None = None,
    ) -> Table:
        """The curve with its pointwise confidence band.

        Parameters
        ----------
        x : optional
            As for `predict`. By default, the data's own rows.
        prediction : bool
            Give the band for a new reading, which adds that reading's own scatter.
        sigma : number or array, optional
            The `sigma` of the new readings, if that of the data varies. It is in the units of
            the curve, after any calibration or transform. With `weights`, it is ``w**-0.5``.

        Returns
        -------
        DataFrame or Dataset
            ``value``, ``stderr``, ``low`` and ``high``.

        Examples
        --------
        >>> pd.Series([1.1, 2.9, 5.2, 6.8, 9.1]).nr.fit_line(sigma=0.2).band([2, 10]).round(2)
            value  stderr    low   high
        2    5.02    0.09   4.84   5.20
        10  20.94    0.51  19.93  21.95
        """
        return curves.band(self._state, x, check_interval_level(level), bool(prediction), sigma)

    def invert(
        self,
        y: Variable,
        *,
        sigma: ArrayLike | None = None,
        replicates: int = 1,
        level: float = 0.95,
    ) -> Table:
        """Read the curve backwards: the x that gives a new reading, with its error.

        The error holds the reading's own noise and the curve's. Where the curve is weak, the limits
        are asymmetric or infinite. A line has its root anywhere. If a curve meets the reading
        nowhere near the data, or several times, the answer is NaN with a warning.

        Parameters
        ----------
        y : number, array or labelled object
            Readings, as they are before any calibration or transform.
        sigma : number or array, optional
            The `sigma` of one reading, if it is not that of the data. Zero takes y as exact.
            With `weights`, it is ``w**-0.5``.
        replicates : int
            The number of readings of which each y is the mean.

        Returns
        -------
        Result, DataFrame or Dataset
            ``value``, ``stderr``, ``low`` and ``high``. Dates are in `unit`s from `origin`.

        Examples
        --------
        >>> standards = pd.Series([0.1, 4.2, 7.9, 12.3, 15.8, 20.1], range(0, 12, 2))
        >>> standards.nr.fit_line().invert(10).round(2).to_dict()
        {'value': 4.97, 'stderr': 0.11, 'low': 4.66, 'high': 5.27}
        """
        replicates, level = check_integer("replicates", replicates, 1), check_interval_level(level)
        return curves.invert(self._state, y, sigma, replicates, level)

    def bootstrap(self, n_resamples: int = 2000, *, seed: Seed = None) -> LongTable:
        """Repeat the fit on rows drawn with replacement.

        Returns
        -------
        DataFrame or Dataset
            Each parameter and ``chi2``, by ``resample``. A refit that fails is NaN, and counted
            in a warning.

        Examples
        --------
        >>> fit = pd.Series(np.sin(np.arange(50)) + np.arange(50)).nr.fit_line()
        >>> print(f"{fit.bootstrap(seed=1)['slope'].std():.3f} {fit.stderr['slope']:.3f}")
        0.007 0.007
        """
        return self._each_refit(self._refits(n_resamples, seed, None))

    def monte_carlo(
        self, n_resamples: int = 2000, *, seed: Seed = None, noise: str | Sampler | None = None
    ) -> LongTable:
        """Take the fit as the truth, draw new data about it, and repeat the fit.

        Parameters
        ----------
        noise : {"gaussian", "uniform", "poisson", "binomial"} or callable, optional
            By default the fit's own. Uniform noise has the same standard deviation. A function
            ``noise(rng, expected, sigma)`` returns new y in the shape of `expected`.

        Returns
        -------
        DataFrame or Dataset
            As for `bootstrap`.

        Examples
        --------
        >>> fit = pd.Series([1.1, 2.9, 5.2, 6.8, 9.1]).nr.fit_line(sigma=0.2)
        >>> round(fit.monte_carlo(seed=1)["chi2"].mean()), fit.dof
        (3, 3)
        """
        return self._each_refit(self._refits(n_resamples, seed, self._noise(noise)))

    def diagnostics(self) -> Diagnostics:
        """Look for a wrong model, wrong errors, outliers, collinear terms and a lopsided χ².

        Returns
        -------
        Diagnostics
            With ``findings`` in words, a ``summary()`` of the numbers, and ``vif``.

        Examples
        --------
        >>> pd.Series(np.arange(30) ** 2).nr.fit_line().diagnostics()
        Diagnostics
        The model looks wrong: the residuals stay on one side for too long (runs test p = ...).
        """
        return Diagnostics(self._state)

    def _noise(self, noise: str | Sampler | None) -> str | Sampler:
        recipe = self._state.recipe
        if noise is None:
            if recipe.noise.of_counts and recipe.noise.estimates_scale:
                raise TypeError(
                    "Rescaled counts follow no known distribution. Use the bootstrap, or pass "
                    "monte_carlo a function as noise."
                )
            return recipe.noise.distribution
        if callable(noise):
            return noise
        if (
            check_choice("noise", noise, NOISES) == "binomial"
            and recipe.noise.distribution != "binomial"
        ):
            raise ValueError('noise="binomial" needs a fit that was given trials.')
        if recipe.noise.of_counts and noise in ("gaussian", "uniform"):
            raise ValueError(f"noise={noise!r} would not give counts, which this fit needs.")
        return noise

    def _refits(
        self, n_resamples: int, seed: Seed, noise: str | Sampler | None, level: float | None = None
    ) -> Refits:
        state = self._state
        action = "bootstrap" if noise is None else "sampler" if callable(noise) else "monte_carlo"
        check_allows(state.recipe, action)
        count = check_resamples(n_resamples)
        return Refits(state.recipe, count, random_key(seed), noise, level, state.is_single)

    def _each_refit(self, refits: Refits) -> LongTable:
        state = self._state
        found = state.reduce(refits)
        values, fields = {}, {}
        for j, name in enumerate(state.names):
            column = column_name(name, state.recipe)
            values[column] = found["params"][..., j]
            fields[column] = Field(name, state.param_units(j), axes=("resample",))
        values["chi2"], fields["chi2"] = found["chi2"], refits.fields["chi2"]
        return state.table(refits.title, values, fields, resample=pd.Index(np.arange(refits.count)))
