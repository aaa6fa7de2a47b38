"""Factorisations of whitened designs, from which steps, ranks and covariances all follow."""

import functools
import threading
from dataclasses import dataclass

import numpy as np

from nrstats_accessors.fitting.problem_arrays import (
    ProblemArrays,
    inner,
    linear_combination,
    project,
)
from nrstats_accessors.kernels.fitting.householder import ERRORS, LENGTHS, PROJECTED, factor_columns
from nrstats_accessors.kernels.fitting.least_squares import (
    invert_triangles,
    jacobi_svd,
)
from nrstats_accessors.kernels.runtime import Bools, Floats, contiguous
from nrstats_accessors.kernels.runtime.vectors import aligned_zeros

_LARGEST_FOR_JACOBI = 40
_POINTS_PER_BLOCK = 256


@dataclass
class QR(ProblemArrays):
    """The R of a design whose columns were divided by their `lengths`, and Qᵀ·residuals.

    `errors` is the relative error of each column: a combination of columns that is no longer
    than its error counts as zero.
    """

    columns: Floats
    lengths: Floats
    errors: Floats
    projected: Floats

    @classmethod
    def blank(cls, problems: int, size: int) -> "QR":
        return cls(np.zeros((problems, size, size)), *np.zeros((3, problems, size)))

    @classmethod
    def of(cls, design: Floats, residuals: Floats, errors: Floats | float) -> "QR":
        new = cls.unpacked(factored(design, residuals, forgiving=False))
        new.errors[:] = errors
        return new

    @classmethod
    def unpacked(cls, factors: Floats) -> "QR":
        """Views into the single array that the nonlinear kernels take."""
        return cls(factors[:, :PROJECTED], *(factors[:, k] for k in (LENGTHS, ERRORS, PROJECTED)))

    def packed(self) -> Floats:
        rows = np.stack([self.projected, self.lengths, self.errors], axis=1)
        return np.concatenate([self.columns, rows], axis=1)

    def step(self, least_pivot: float) -> Floats:
        """Solve by back substitution. A column with too small a pivot is left out."""
        step, rest = np.zeros(self.lengths.shape), self.projected.copy()
        for j in reversed(range(self.lengths.shape[1])):
            pivot = self.columns[:, j, j]
            step[:, j] = np.where(np.abs(pivot) > least_pivot, rest[:, j] / pivot, 0)
            rest -= step[:, j, None] * self.columns[:, j]
        return step / np.where(self.lengths > 0, self.lengths, 1)

    @property
    def design(self) -> Floats:
        """R with its lengths put back: a short design that has the same normal matrix."""
        return self.columns * self.lengths[..., None]

    def inverse(self) -> tuple[Floats, Bools]:
        """A factor of the covariance at full rank, and where that rank is in doubt."""
        inverses, norms = np.zeros(self.columns.shape), np.empty(len(self.columns))
        invert_triangles(contiguous(self.columns), inverses, norms)
        doubtful = ~(norms * np.maximum(self.errors.sum(axis=1), 1e-7) < 0.1)
        return inverses / self.lengths[:, None], doubtful

    @property
    def finite(self) -> Bools:
        return np.isfinite(self.lengths.sum(axis=1) + self.projected.sum(axis=1))

    def svd(
        self, scale: Floats | None = None, movable: Bools | None = None, rcond: Floats | None = None
    ) -> "SVD":
        """The SVD of the movable columns, with each coefficient measured in 1/scale."""
        scale = self.lengths if scale is None else scale
        scale = np.where(scale > 0, scale, 1)
        shrink = self.lengths / scale if movable is None else movable * self.lengths / scale
        images, directions = _svd(self.columns * shrink[..., None])
        singular = np.sqrt(inner(images, images))
        if rcond is None:
            floor = np.sqrt(project(directions**2, (self.errors * shrink) ** 2))
        else:
            floor = (rcond * singular.max(axis=1, initial=0))[:, None]
        kept = singular > np.maximum(floor, 1e-140)
        inverse = np.where(kept, 1 / singular, 0)
        projected = project(images, self.projected) * inverse
        return SVD(singular * kept, inverse, directions / scale[:, None], projected, scale)


@dataclass
class SVD(ProblemArrays):
    """Moving the coefficients along ``directions[p, k]`` moves the whitened model by
    ``singular[p, k]``, towards a part of the residuals of size ``projected[p, k]``.

    Directions that the data do not determine have zero for all three numbers.
    """

    singular: Floats
    inverse: Floats
    directions: Floats
    projected: Floats
    scale: Floats

    @property
    def cov_factor(self) -> Floats:
        """The factor F of the coefficients' covariance FᵀF."""
        return self.directions * self.inverse[..., None]

    def step(self, gains: Floats) -> Floats:
        return linear_combination(self.directions, gains * self.projected)

    def step_for(self, gradient: Floats, gains: Floats) -> Floats:
        """The step that other residuals r would call for, given designᵀ·r."""
        return linear_combination(
            self.directions, gains * self.inverse * project(self.directions, gradient)
        )


def factored(columns: Floats, residuals: Floats, forgiving: bool) -> Floats:
    """A packed QR factorisation. If it is `forgiving`, what is not finite counts as zero."""
    count, size, points = columns.shape
    factors, block = np.zeros((count, size + 3, size)), registers_for(size + 1, points)
    factor_columns(contiguous(columns), contiguous(residuals), forgiving, block, factors)
    return factors


def registers_for(rows: int, points: int) -> Floats:
    """This thread's room for one call of a kernel. Each row starts on a cache line."""
    return _kept_registers(
        threading.get_ident(), rows, min(points + -points % 8, _POINTS_PER_BLOCK)
    )


@functools.lru_cache(maxsize=64)
def _kept_registers(thread: int, rows: int, length: int) -> Floats:
    return aligned_zeros((rows, length))


def _svd(matrices: Floats) -> tuple[Floats, Floats]:
    if matrices.shape[1] > _LARGEST_FOR_JACOBI:
        right, singular, left = np.linalg.svd(np.nan_to_num(matrices))
        return left * singular[..., None], right.mT
    matrices, directions = contiguous(matrices), np.zeros(matrices.shape)
    jacobi_svd(matrices, directions)
    return matrices, directions
