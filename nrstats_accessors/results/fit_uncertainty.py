"""The members of `Fit` that say how far it can be trusted."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import check_choice, check_integer, check_level
from ..fitting.intervals import LIMITS, ProfileLimits, multiplier
from ..fitting.refitting import NOISES, Refits, Sampler
from ..layouts.values import is_lazy
from ..stats.seeds import Seed, random_key
from ..stats.statistic import Field
from . import fit_curves
from .diagnostics import Diagnostics
from .fit_state import FitState, column_name
from .region import Region

_METHODS = ("covariance", "profile", "bootstrap", "monte-carlo")


class Uncertainty:
    __slots__ = ("_state",)
    _state: FitState

    def conf_int(
        self,
        level: float = 0.95,
        *,
        method: str = "covariance",
        n_resamples: int = 2000,
        seed: Seed = None,
    ) -> Any:
        """A confidence interval for each parameter.

        Parameters
        ----------
        level : float
        method : {"covariance", "profile", "bootstrap", "monte-carlo"}
            "covariance" is symmetric, with Student's t if the errors were estimated. "profile"
            follows χ² itself. The last two take percentiles of refits.
        n_resamples, seed
            For "bootstrap" and "monte-carlo".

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
        state, level = self._state, check_level(level)
        if check_choice("method", method, _METHODS) == "covariance":
            factor = functools.partial(multiplier, state.recipe, level=level)
            dof, params = state.fields["dof"], state.fields["params"]
            reach = dof.map_blocks(factor, dtype=float) if is_lazy(dof) else factor(dof)  # type: ignore[attr-defined]
            margin = reach[..., None] * state.fields["stderr"]
            limits = {"low": params - margin, "high": params + margin}
        elif method == "profile":
            if state.recipe.loss is not None:
                raise TypeError('A robust fit has no χ² to profile. Use method="bootstrap".')
            limits = state.run(ProfileLimits(state.recipe, level))
        else:
            noise = None if method == "bootstrap" else self._noise(None)
            limits = state.run(self._refits(n_resamples, seed, noise, level))
        return state.table("Confidence intervals", limits, LIMITS, param=state.names)

    def region(self, params: Sequence[str], level: float = 0.95) -> Region:
        """A joint confidence region for several parameters, from their covariance.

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
        return Region(self._state, params, check_level(level))

    def band(
        self, x: Any = None, *, level: float = 0.95, prediction: bool = False, sigma: Any = None
    ) -> Any:
        """The curve with its pointwise confidence band.

        Parameters
        ----------
        x : optional
            As for `predict`. By default, the data's own rows.
        level : float
        prediction : bool
            Give the band for a new reading, which adds that reading's own scatter.
        sigma : number or array, optional
            The `sigma` of the new readings, if that of the data varies.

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
        return fit_curves.band(self._state, x, check_level(level), bool(prediction), sigma)

    def bootstrap(self, n_resamples: int = 2000, *, seed: Seed = None) -> Any:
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
    ) -> Any:
        """Take the fit as the truth, draw new data about it, and repeat the fit.

        Parameters
        ----------
        n_resamples : int
        seed : int or numpy.random.Generator, optional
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
            if recipe.counts and recipe.scale_errors:
                raise TypeError(
                    "Rescaled counts follow no known distribution. Use the bootstrap, or pass "
                    "monte_carlo a function as noise."
                )
            return recipe.noise
        if callable(noise):
            return noise
        if check_choice("noise", noise, NOISES) == "binomial" and recipe.noise != "binomial":
            raise ValueError('noise="binomial" needs a fit that was given trials.')
        if recipe.counts and noise in ("gaussian", "uniform"):
            raise ValueError(f"noise={noise!r} would not give counts, which this fit needs.")
        return noise

    def _refits(
        self, n_resamples: int, seed: Seed, noise: str | Sampler | None, level: float | None = None
    ) -> Refits:
        state = self._state
        if noise is None and state.recipe.correlation is not None:
            raise TypeError("Correlated rows cannot be resampled one by one. Use Monte Carlo.")
        count = check_integer("n_resamples", n_resamples, minimum=1)
        return Refits(state.recipe, count, random_key(seed), noise, level, state.is_single)

    def _each_refit(self, refits: Refits) -> Any:
        state = self._state
        found = state.run(refits)
        values, fields = {}, {}
        for j, name in enumerate(state.names):
            column = column_name(name)
            values[column] = found["params"][..., j]
            fields[column] = Field(name, state.param_units(j), axes=("resample",))
        values["chi2"], fields["chi2"] = found["chi2"], refits.fields["chi2"]
        return state.table(refits.title, values, fields, resample=np.arange(refits.count))
