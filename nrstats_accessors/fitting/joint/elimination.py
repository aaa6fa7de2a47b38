"""Eliminating each problem's own parameters from a design that is block-diagonal with a border.

What is left of the shared parameters' columns is one small least-squares problem, whose normal
matrix is the Schur complement. Cost and memory are linear in the number of problems.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nrstats_accessors.fitting.problem_arrays import linear_combination, norm, project
from nrstats_accessors.fitting.solvers.factorisations import QR
from nrstats_accessors.kernels.runtime import Bools, Floats


@dataclass
class Elimination:
    """`border` holds the shared columns, less what the own parameters can make up for.

    As a shared parameter moves by 1, the own ones should move by minus its row of `response`.
    `lengths` are those of each problem's columns before, and `shared_lengths` those of the whole
    border, whose relative errors are `errors`.
    """

    border: QR
    response: Floats
    lengths: Floats
    shared_lengths: Floats
    errors: Floats

    @classmethod
    def of(cls, qr: QR, shared: Bools, movable: Bools) -> "Elimination":
        """From each problem's own factorisation, whose `movable` columns are eliminated."""
        design = qr.design
        border, own = design[:, shared], design[:, ~shared] * movable[..., None]
        residuals, response = qr.projected, np.zeros((*border.shape[:2], own.shape[1]))
        if own.size:
            factor = _generalised_inverse(QR.of(own, residuals, qr.errors[:, ~shared]))
            basis = factor @ own
            along = border @ basis.mT
            border, response = border - along @ basis, along @ factor
            residuals = residuals - linear_combination(basis, project(basis, residuals))
        stacked = border.swapaxes(0, 1).reshape(1, border.shape[1], -1)
        return cls(
            QR.of(stacked, residuals.reshape(1, -1), 0.0),
            response,
            qr.lengths,
            norm(qr.lengths[:, shared].T),
            qr.errors[:, shared].max(axis=0),
        )


def joined(parts: Sequence[Elimination]) -> QR:
    """The factorisation for the shared parameters, over all the problems."""
    design = np.concatenate([p.border.design for p in parts], -1)
    qr = QR.of(design, np.concatenate([p.border.projected for p in parts], -1), 0.0)
    before = norm(np.transpose([part.shared_lengths for part in parts]))
    errors = np.max([part.errors for part in parts], axis=0)
    qr.errors = np.where(qr.lengths > 0, errors * before / qr.lengths, 0)
    return qr


def _generalised_inverse(qr: QR) -> Floats:
    """A factor F such that F·design has orthonormal rows, or zero ones where the rank is short."""
    factor, doubtful = qr.inverse()
    if np.count_nonzero(doubtful):
        factor[doubtful] = qr.take(doubtful).svd().cov_factor
    return factor
