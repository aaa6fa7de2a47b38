"""Factorisations of whitened designs, from which steps, ranks and covariances all follow."""

from dataclasses import dataclass

import numpy as np

from ..kernels.least_squares import orthogonalise, triangularise
from ..kernels.runtime import Bools, Floats
from .stacks import Stack, along, combine, dense, inner

_LARGEST_FOR_JACOBI = 40


@dataclass
class Triangle(Stack):
    """The R of a design whose columns were divided by their `lengths`, and Qᵀ·residuals.

    `errors` is the relative error of each column: a combination of columns that is no longer
    than its error counts as zero.
    """

    columns: Floats
    lengths: Floats
    errors: Floats
    projected: Floats

    @classmethod
    def blank(cls, problems: int, size: int) -> "Triangle":
        return cls(np.zeros((problems, size, size)), *np.zeros((3, problems, size)))

    @classmethod
    def of(cls, design: Floats, residuals: Floats, errors: Floats | float) -> "Triangle":
        new = cls.blank(*design.shape[:2])
        new.errors[:] = errors
        triangularise(dense(design), dense(residuals), new.lengths, new.columns, new.projected)
        return new

    @property
    def finite(self) -> Bools:
        return np.isfinite(self.lengths.sum(axis=1) + self.projected.sum(axis=1))

    def spectrum(
        self, scale: Floats | None = None, movable: Bools | None = None, rcond: Floats | None = None
    ) -> "Spectrum":
        """The SVD of the movable columns, with each coefficient measured in 1/scale."""
        scale = self.lengths if scale is None else scale
        scale = np.where(scale > 0, scale, 1)
        shrink = self.lengths / scale if movable is None else movable * self.lengths / scale
        images, directions = _svd(self.columns * shrink[..., None])
        singular = np.sqrt(inner(images, images))
        if rcond is None:
            floor = np.sqrt(along(directions**2, (self.errors * shrink) ** 2))
        else:
            floor = (rcond * singular.max(axis=1, initial=0))[:, None]
        kept = singular > np.maximum(floor, 1e-140)
        inverse = np.where(kept, 1 / singular, 0)
        projected = along(images, self.projected) * inverse
        return Spectrum(singular * kept, inverse, directions / scale[:, None], projected, scale)


@dataclass
class Spectrum(Stack):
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
    def root(self) -> Floats:
        """Independent one-sigma moves of the coefficients: rootᵀ·root is their covariance."""
        return self.directions * self.inverse[..., None]

    def step(self, gains: Floats) -> Floats:
        return combine(self.directions, gains * self.projected)

    def step_for(self, gradient: Floats, gains: Floats) -> Floats:
        """The step that other residuals r would call for, given designᵀ·r."""
        return combine(self.directions, gains * self.inverse * along(self.directions, gradient))


def _svd(matrices: Floats) -> tuple[Floats, Floats]:
    if matrices.shape[1] > _LARGEST_FOR_JACOBI:
        right, singular, left = np.linalg.svd(np.nan_to_num(matrices))
        return left * singular[..., None], right.mT
    matrices, directions = dense(matrices), np.zeros(matrices.shape)
    orthogonalise(matrices, directions)
    return matrices, directions
