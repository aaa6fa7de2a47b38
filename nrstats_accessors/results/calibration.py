"""A known conversion from raw readings, with its uncertainty."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nrstats_accessors.fitting.conversion import CalibrationModel
from nrstats_accessors.fitting.models.calling import BatchedFunction
from nrstats_accessors.fitting.models.curve import Curve


@dataclass(frozen=True, eq=False)
class Calibration:
    """Converts raw readings as ``func(raw, *params)``, for a fit's ``calibration=``.

    Parameters
    ----------
    func : callable
        A plain NumPy function.
    params : sequence of float
        Its constants, in order.
    cov : array
        Their covariance matrix. A constant that is exact has a row and column of zeros.

    Examples
    --------
    A gain that is known to 1% adds 1% to the error of the slope:

    >>> gain = nr.Calibration(lambda raw, g: g * raw, [2.0], [[0.02**2]])
    >>> fit = pd.Series([0.1, 0.9, 2.1, 2.9]).nr.fit_line(sigma=0.1, calibration=gain)
    >>> print(f"{fit.cov_systematic.loc['slope', 'slope'] ** 0.5 / fit.params['slope']:.4f}")
    0.0100
    """

    __module__ = "nrstats_accessors"

    func: Callable[..., Any]
    params: Any
    cov: Any

    def __post_init__(self) -> None:
        if not callable(self.func):
            raise TypeError(f"func must be a function func(raw, *params), not {self.func!r}.")
        params, cov = self.params, self.cov
        params = pd.Series(params) if isinstance(params, Mapping) else params
        if isinstance(params, pd.Series) and isinstance(cov, pd.DataFrame):
            cov = cov.loc[params.index, params.index]
        params, cov = np.array(params, np.float64, ndmin=1), np.array(cov, np.float64, ndmin=2)
        if params.ndim != 1 or cov.shape != 2 * params.shape:
            raise ValueError(
                f"cov must be a square matrix with a row for each of the {params.size} params, "
                f"but its shape is {cov.shape}. For independent errors, pass np.diag(std**2)."
            )
        if not np.isfinite(params).all():
            raise ValueError("params must be finite.")
        _cov_factor(cov)
        for name, values in (("params", params), ("cov", cov)):
            values.setflags(write=False)
            object.__setattr__(self, name, values)

    def __reduce__(self) -> tuple[Any, ...]:
        return Calibration, (self.func, self.params, self.cov)


def model_of(calibration: Calibration) -> CalibrationModel:
    names = tuple(f"b{j}" for j in range(calibration.params.size))
    function = BatchedFunction(calibration.func, "The calibration's func")
    model = Curve(names, function.as_it_is_now(1, len(names)), "calibration")
    return CalibrationModel(
        model, calibration.params, np.zeros(len(names)), _cov_factor(calibration.cov)
    )


def _cov_factor(cov: np.ndarray) -> np.ndarray:
    std = np.sqrt(np.abs(np.diag(cov)))
    unit = np.where(std > 0, std, 1)
    corr = cov / np.outer(unit, unit)
    if np.isfinite(corr).all() and np.allclose(corr, corr.T):
        variances, axes = np.linalg.eigh(corr)
        if variances.min() > -1e-9:
            return (axes * np.sqrt(np.maximum(variances, 0))).T * std
    raise ValueError("cov must be finite, symmetric and positive semi-definite.")
