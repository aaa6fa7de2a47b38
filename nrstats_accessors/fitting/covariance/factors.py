"""Factors F of a fit's covariance FᵀF, whose rows beyond the rank span the null space."""

from collections.abc import Mapping

import numpy as np

from nrstats_accessors.fitting.models.base import Model
from nrstats_accessors.fitting.problem_arrays import norm
from nrstats_accessors.fitting.solvers.factorisations import QR
from nrstats_accessors.fitting.solvers.objective import Objective
from nrstats_accessors.fitting.solvers.svd_least_squares import cutoff
from nrstats_accessors.kernels.runtime import EPSILON, Array, Bools, Floats, Ints


def determined(cov_factor: Floats, rank: Ints) -> Bools:
    """A mask for the rows of a covariance factor that lie outside the null space."""
    return np.arange(cov_factor.shape[1])[:, None] < rank[:, None, None]


def total_cov_factor(model: Model, fields: Mapping[str, Array], of_params: bool = True) -> Floats:
    """A factor of the finite part of a finished fit's covariance, systematic errors included."""
    factor = np.where(determined(fields["cov_factor"], fields["rank"]), fields["cov_factor"], 0)
    if "systematic_shifts" in fields:
        factor = np.concatenate([factor, fields["systematic_shifts"]], axis=1)
    return model.to_params(fields.get("centre"), factor) if of_params else factor


def net_errors(errors: Floats, deficit: Floats) -> Floats:
    """The errors that are left once a covariance with this factor is taken off; NaN if none."""
    lost = norm(deficit.mT)
    return np.where(lost > 0, errors * np.sqrt(1 - (lost / errors) ** 2), errors)


def cov_factor_of(objective: Objective, qr: QR, rcond: float | None) -> tuple[Floats, Ints, Floats]:
    """The covariance factor of all the coefficients, the rank, and the null space's tolerance."""
    free, size = objective.free, len(objective.model.names)
    if objective.is_linear or objective.model.link or not free:
        factor, rank, null_tolerance = by_svd(qr, cutoff(objective, rcond))
    else:
        factor, doubtful = qr.inverse()
        rank, null_tolerance = np.full(len(factor), len(free)), np.zeros(len(factor))
        if np.count_nonzero(doubtful):
            found = by_svd(qr.take(doubtful), None)
            factor[doubtful], rank[doubtful], null_tolerance[doubtful] = found
    if len(free) == size:
        return factor, rank, null_tolerance
    cov_factor = np.zeros((len(factor), size, size))
    cov_factor[:, : len(free), free] = factor
    return cov_factor, rank, null_tolerance


def by_svd(qr: QR, rcond: Floats | None) -> tuple[Floats, Ints, Floats]:
    svd = qr.svd(rcond=rcond)
    kept = svd.singular > 0
    factor = svd.cov_factor
    noise = qr.errors.max(axis=1, initial=0) if rcond is None else 100 * EPSILON
    null_tolerance = np.clip(noise * svd.inverse.max(axis=1, initial=0), 1e-12, 1e-3)
    if not kept.all():
        involved = np.abs(svd.directions * svd.scale[:, None]) > null_tolerance[:, None, None]
        factor = np.where(kept[..., None], factor, svd.directions * involved)
        factor = np.take_along_axis(factor, np.argsort(~kept, stable=True)[..., None], axis=1)
    rank = np.where(qr.finite, kept.sum(axis=1), kept.shape[1])
    return np.where(qr.finite[:, None, None], factor, np.nan), rank, null_tolerance
