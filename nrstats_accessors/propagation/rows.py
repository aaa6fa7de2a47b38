"""Propagation as a filter: each row of a table is a set of measurements."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from nrstats_accessors.engine.filters import RowFilter
from nrstats_accessors.engine.runs import Runs
from nrstats_accessors.engine.statistic import Answer, Field
from nrstats_accessors.kernels.runtime import EPSILON, Floats
from nrstats_accessors.propagation.functions import Inputs
from nrstats_accessors.propagation.propagator import Pair, Propagator, UncertainInputs


@dataclass(frozen=True)
class Propagation(RowFilter):
    """Propagates runs of one row each, whose columns are named by `value_column` and its like.

    A correlation of None differs from row to row, and is a column too.
    """

    propagator: Propagator
    uncertain: tuple[str, ...]
    correlations: Mapping[Pair, float | None]

    title = "Propagation"

    def __post_init__(self) -> None:
        if None not in self.correlations.values():
            self._corr_factor({})

    @property
    def fields(self) -> Mapping[str, Field]:
        return self.propagator.fields

    @property
    def rows_per_block(self) -> int:
        return self.propagator.rows_at_once

    def apply(self, runs: Runs) -> Answer:
        values = {name: runs[value_column(name)] for name in self.propagator.names}
        sigma = {name: runs[sigma_column(name)] for name in self.uncertain}
        for name, errors in sigma.items():
            if np.count_nonzero(errors < 0):
                raise ValueError(
                    f"sigma[{name!r}] must not be negative, but it holds {errors[errors < 0][0]:g}."
                )
        varying = {p: runs[corr_column(p)] for p, r in self.correlations.items() if r is None}
        for pair, r in varying.items():
            sigma |= {name: np.where(np.isnan(r), np.nan, sigma[name]) for name in pair}
        return self.propagator.propagate(UncertainInputs(values, sigma, self._corr_factor(varying)))

    def _corr_factor(self, varying: Mapping[Pair, Floats]) -> Inputs:
        """The rows of the correlation matrix's symmetric square root, which may be singular."""
        count = len(self.uncertain)
        matrix = np.tile(np.eye(count), (max(map(len, varying.values()), default=1), 1, 1))
        for pair, constant in self.correlations.items():
            i, j = map(self.uncertain.index, pair)
            r = np.asarray(varying.get(pair, constant))
            if np.any(beyond := np.abs(r) > 1 + 8 * EPSILON):
                raise ValueError(f"corr[{pair!r}] must lie from -1 to 1, not {r[beyond][0]:g}.")
            matrix[:, i, j] = matrix[:, j, i] = np.nan_to_num(r)
        if self.correlations:
            variances, axes = np.linalg.eigh(matrix)
            rounding = 8 * count * EPSILON
            if np.any(variances < -rounding):
                raise ValueError(
                    "No inputs can have all the correlations in corr: their matrix is not "
                    "positive semi-definite. A pair that is left out counts as uncorrelated."
                )
            lengths = np.sqrt(np.where(variances > rounding, variances, 0))
            matrix = (axes * lengths[:, None, :]) @ axes.swapaxes(1, 2)
        return dict(zip(self.uncertain, matrix.transpose(1, 2, 0), strict=True))


def value_column(name: str) -> str:
    return f"value of {name}"


def sigma_column(name: str) -> str:
    return f"sigma of {name}"


def corr_column(pair: Pair) -> str:
    return f"corr of {pair}"
