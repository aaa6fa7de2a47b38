"""The joint fit: weights and scale pooled over the problems, and each one's covariance."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from nrstats_accessors.fitting.covariance import by_svd, cov_factor_of, determined
from nrstats_accessors.fitting.estimation import Estimate
from nrstats_accessors.fitting.joint.descent import Block, descend_jointly, linearised
from nrstats_accessors.fitting.joint.elimination import Elimination, joined
from nrstats_accessors.fitting.joint.starts import Part, shared_start, with_shared_held
from nrstats_accessors.fitting.losses import HUBER, Loss, robust_scale
from nrstats_accessors.fitting.points import Abscissae, Points, Prior
from nrstats_accessors.fitting.problem_arrays import changed, linear_combination, norm, power_of_two
from nrstats_accessors.fitting.recipe import Recipe
from nrstats_accessors.fitting.reweighting import deviance_of
from nrstats_accessors.fitting.solvers.factorisations import QR
from nrstats_accessors.fitting.solvers.objective import Objective
from nrstats_accessors.kernels.runtime import EPSILON, Bools, Floats
from nrstats_accessors.kernels.runtime.threads import thread_map

_MOST_ROUNDS = 4
_MOST_PASSES = 200
_SELF_CONSISTENT = 1e-5  # The last pass's step, in standard errors.


@dataclass
class _Members:
    """The problems of a part that take part in the joint fit, with all their coefficients."""

    recipe: Recipe
    points: Points
    coefficients: Floats

    def residuals(self) -> Floats:
        """In standard deviations, before any rescaling."""
        recipe, points = self.recipe, self.points
        missed = points.y - recipe.model.values(points, self.coefficients)
        return missed / recipe.residual_sigma(points, self.coefficients)

    def least_squares(self, scale: float, loss: Loss | None = None) -> Objective:
        weights = np.full((len(self.points), 1), 1 / scale)
        if loss is not None:
            weights = weights * np.sqrt(loss.weight(self.residuals() / scale))
        sigma = self.recipe.residual_sigma(self.points, self.coefficients)
        return self.recipe.objective(self.points, sigma, weights)

    def block(self, scale: float, loss: Loss | None) -> Block:
        if self.recipe.has_deviance:
            objective = deviance_of(self.recipe, self.points, np.full(len(self.points), scale))
        else:
            objective = self.least_squares(scale, loss)
        return Block.at(self.recipe, objective.forgiving(), self.coefficients)


def estimate_jointly(parts: Sequence[Part]) -> list[Estimate]:
    """Problems that fail by themselves are left out, after one more try at the joint values."""
    if not parts:
        return []
    shared = parts[0][0].shared
    low = np.concatenate([points.low[:, shared] for _, points in parts]).max(axis=0)
    high = np.concatenate([points.high[:, shared] for _, points in parts]).min(axis=0)
    values = shared_start(parts, low, high)
    fits = thread_map(lambda part: with_shared_held(*part, values), parts)
    for count in range(_MOST_ROUNDS if (low < high).all() else 0):
        present = [k for k, fit in enumerate(fits) if fit.converged.any()]
        if not present:
            break
        members = _members([parts[k] for k in present], [fits[k] for k in present])
        scale, outcomes, reached = _fit(members, low, high)
        values, again = members[0].coefficients[0, shared], False
        for k, own, converged in zip(present, members, outcomes, strict=True):
            fits[k].coefficients = np.array(fits[k].coefficients)
            fits[k].coefficients[fits[k].converged] = own.coefficients
            fits[k].converged[np.flatnonzero(fits[k].converged)] = converged
            again |= not converged.all()
        for (recipe, points), fit in zip(parts, fits, strict=True) if count == 0 else ():
            if (failed := ~fit.converged).any():
                retried = with_shared_held(recipe, points.take(failed), values)
                fit.coefficients = np.array(fit.coefficients)
                for name in ("coefficients", "converged", "started"):
                    getattr(fit, name)[failed] = getattr(retried, name)
                again |= bool(retried.converged.any())
        if again:
            continue
        if reached:
            for k, joint in zip(present, _with_errors(members, scale), strict=True):
                fits[k] = _among(fits[k], joint)
            return fits
        break
    for fit in fits:
        fit.converged[:] = False
    return [replace(fit, error_dof=np.full(len(fit.chi2), np.nan)) for fit in fits]


def _members(parts: Sequence[Part], fits: Sequence[Estimate]) -> list[_Members]:
    members, count = [], sum(np.count_nonzero(fit.converged) for fit in fits)
    for (recipe, points), fit in zip(parts, fits, strict=True):
        points = points.take(fit.converged)
        if points.prior is not None:
            # Each problem bears its share of a prior on a shared parameter, which counts once.
            share = np.where(_rows_of(points.prior, recipe.shared), count**-0.5, 1)
            prior = Prior(points.prior.columns * share[:, None], points.prior.target * share)
            points = changed(points, prior=prior)
        members.append(_Members(recipe, points, fit.coefficients[fit.converged]))
    return members


def _rows_of(prior: Prior, places: tuple[int, ...]) -> Bools:
    """Which of a prior's rows speak of these parameters alone."""
    others = np.delete(prior.columns, places, axis=1)
    return ~(others != 0).any(axis=1)


def _fit(members: list[_Members], low: Floats, high: Floats) -> tuple[float, list[Bools], bool]:
    """Move the members to the joint minimum. Also gives the scale that its weights assume."""
    recipe, scale = members[0].recipe, 1.0
    if recipe.estimates_scale:
        # Any scale gives the same fit. This one keeps squares in range, whatever the units.
        sizes = [m.least_squares(1.0).whiten(m.points.y) for m in members]
        scale = float(max(power_of_two(size).max() for size in sizes))
    if not (recipe.estimates_scale and recipe.priors):
        return _reweight(members, low, high, scale, recipe.estimates_scale)
    alone = [replace(m, points=changed(m.points, prior=None)) for m in members]
    robust = _reweight(alone, low, high, scale, True)[0]
    found = robust if recipe.loss else _with_errors(alone, scale)[0].scale[0]
    for member, without in zip(members, alone, strict=True):
        member.coefficients = without.coefficients
    return _reweight(members, low, high, max(found, 1e-12 * scale), False)


def _reweight(
    members: list[_Members], low: Floats, high: Floats, scale: float, rescale: bool
) -> tuple[float, list[Bools], bool]:
    """Refit with the weights of the last fit until they agree with the fit that they give."""
    recipe = members[0].recipe
    settles_at_once = recipe.loss is None and (
        recipe.is_line_with_x_errors or not recipe.has_x_errors
    )
    losses: list[Loss | None] = [None]
    if recipe.loss is not None:
        losses += [HUBER] * recipe.loss.redescends + [recipe.loss]
    least = EPSILON * scale
    for loss in losses:
        for _ in range(_MOST_PASSES):
            if loss is not None and rescale:
                z, at = _pooled(members)
                scale = max(float(robust_scale(z, at)[0]), least)
            blocks = thread_map(lambda m, s=scale, rho=loss: m.block(s, rho), members)  # type: ignore[misc]
            blocks, reached = descend_jointly(blocks, low, high)  # type: ignore[assignment]
            largest = 0.0
            for member, block in zip(members, blocks, strict=True):
                step = (block.coefficients - member.coefficients)[:, recipe.free]
                largest = max(largest, norm(linear_combination(block.qr.design, step)).max())
                member.coefficients = block.coefficients
            chi2 = sum(block.chi2.sum() for block in blocks)
            scatter = np.sqrt(chi2 / sum(m.points.rows.sum() for m in members))
            outcomes = [block.converged for block in blocks]
            if not (reached and all(map(np.all, outcomes))):
                return scale, outcomes, reached
            last = loss is losses[-1]
            tolerance = _SELF_CONSISTENT if last else 0.01
            if settles_at_once or largest <= tolerance * scatter + 1e-10:
                break
        else:
            return scale, outcomes, False
    return scale, outcomes, True


def _pooled(members: Sequence[_Members]) -> tuple[Floats, Abscissae]:
    """The residuals of all the problems, as those of one."""
    z = np.concatenate([m.residuals()[m.points.used] for m in members])[None]
    return z, Abscissae(z[:, None], np.array([z.size]), np.zeros((1, 0)))


def _with_errors(members: Sequence[_Members], scale: float) -> list[Estimate]:
    """Each problem's estimate, whose covariance includes what it inherits from the shared part."""
    recipe, factor = members[0].recipe, 1.0
    if recipe.loss is not None:
        z, at = _pooled(members)
        free = sum(len(m.points) for m in members) * len(recipe.own) + len(recipe.shared)
        factor = float(recipe.loss.error_factor(z / scale, at, free)[0])

    def own_part(member: _Members) -> tuple[Estimate, Elimination]:
        objective, coefficients = member.least_squares(scale), member.coefficients
        chi2, qr = linearised(objective, coefficients)
        block = Block(recipe, objective, coefficients, chi2, qr.finite, qr)
        own = np.isin(recipe.free, recipe.own)
        held = member.recipe.with_shared_fixed()
        own_qr = QR.of(qr.design[:, own], qr.projected, qr.errors[:, own])
        expected = member.recipe.model.values(member.points, coefficients)
        reported_chi2 = objective.chi2_of(coefficients, expected) * scale**2
        yes = np.ones(len(chi2), np.bool_)
        fit = Estimate(
            *(coefficients, np.zeros(coefficients.shape), *cov_factor_of(held, objective, own_qr)),
            *(reported_chi2, np.full(yes.size, scale), yes, yes, expected),
        )
        return fit, block.elimination(within_bounds=False)

    fits, eliminations = zip(*thread_map(own_part, members), strict=True)
    qr = joined(eliminations)
    common, rank, null_tolerance = by_svd(qr, None)
    once = recipe.shared_priors * (members[0].points.prior is not None)
    rows = sum(int((m.points.rows - once).sum()) for m in members) + once
    dof = rows - sum(int(fit.rank.sum()) for fit in fits) - int(rank[0])
    rescale = recipe.estimates_scale and recipe.loss is None and members[0].points.prior is None
    if rescale:
        factor = np.sqrt(sum(fit.chi2.sum() for fit in fits) / dof) / scale if dof > 0 else np.nan
    for fit, elimination in zip(fits, eliminations, strict=True):
        first = len(recipe.own)
        border = fit.cov_factor[:, first : first + len(recipe.shared)]
        border[..., recipe.shared], border[..., recipe.own] = common, -common @ elimination.response
        # In the null space, a response at the level of rounding is none.
        unseen = border[:, rank[0] :]
        effects = np.abs(unseen[..., recipe.free]) * elimination.lengths[:, None]
        involved = effects > 1e-6 * effects.max(axis=-1, keepdims=True, initial=0)
        unseen[..., recipe.own] *= involved[..., np.isin(recipe.free, recipe.own)]
        seen = determined(fit.cov_factor, fit.rank)[..., 0]
        seen[:, first : first + rank[0]] = True
        fit.cov_factor[seen] *= factor
        fit.cov_factor[..., recipe.fixed] = 0
        order = np.argsort(~seen, axis=1, kind="stable")[..., None]
        fit.cov_factor = np.take_along_axis(fit.cov_factor, order, axis=1)
        fit.rank, fit.shared_rank = fit.rank + rank, int(rank[0])
        fit.null_tolerance = np.maximum(fit.null_tolerance, null_tolerance)
        fit.scale = fit.scale * (factor if rescale else 1)
        fit.error_dof = np.full(len(fit.chi2), float(dof))
    return list(fits)


def _among(every: Estimate, joint: Estimate) -> Estimate:
    """The joint estimate in the places of the problems that took part."""
    if every.converged.all():
        return joint
    filled = joint.take(np.maximum(np.cumsum(every.converged) - 1, 0))
    left_out = ~every.converged
    filled.expected = np.where(left_out[:, None], every.expected, filled.expected)
    filled.coefficients[left_out] = every.coefficients[left_out]
    filled.converged, filled.started = every.converged, every.started
    return filled
