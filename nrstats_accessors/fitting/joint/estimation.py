"""The joint fit: weights and scale pooled over the problems, and each one's covariance."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from nrstats_accessors.fitting.covariance.classical import Robust
from nrstats_accessors.fitting.covariance.factors import by_svd, cov_factor_of, determined
from nrstats_accessors.fitting.estimate import PointsEstimate
from nrstats_accessors.fitting.estimation import LEAST_SCATTER, params_of
from nrstats_accessors.fitting.far_outliers import Part, resisting_far_outliers
from nrstats_accessors.fitting.joint.descent import Block, descend_jointly, linearised
from nrstats_accessors.fitting.joint.elimination import joined
from nrstats_accessors.fitting.joint.starts import common_unit, shared_start, with_shared_held
from nrstats_accessors.fitting.losses import HUBER, Loss, pools_of
from nrstats_accessors.fitting.points import Points, Prior
from nrstats_accessors.fitting.problem_arrays import changed, linear_combination, norm
from nrstats_accessors.fitting.recipe import Recipe
from nrstats_accessors.fitting.solvers.confirmation import Confirmation, confirm
from nrstats_accessors.fitting.solvers.factorisations import QR
from nrstats_accessors.fitting.solvers.objective import Objective, Solution
from nrstats_accessors.fitting.solvers.reweighting import reweight
from nrstats_accessors.kernels.fitting.robust import Pools
from nrstats_accessors.kernels.runtime import EPSILON, Bools, Floats, Ints
from nrstats_accessors.kernels.runtime.threads import thread_map

_MOST_ROUNDS = 4
# The last pass's step, in standard errors: under the last loss, and under those that lead to it.
_SELF_CONSISTENT, _ROUGHLY_CONSISTENT = 1e-5, 1e-2
_LEAST_RESPONSE = 1e-6  # In the null space, as a share of the largest.


@dataclass
class _Members:
    """The problems of a part that take part in the joint fit, with all their coefficients."""

    recipe: Recipe
    points: Points
    coefficients: Floats
    converged: Bools

    def sigma_and_residuals(self) -> tuple[Floats, Floats]:
        model, points = self.recipe.model, self.points
        expected = model.values(points, self.coefficients)
        sigma = self.recipe.noise.sigma(model, points, self.coefficients, expected)
        return sigma, (points.y - expected) / sigma

    def block(self, scale: float, weights: Floats | None) -> Block:
        recipe, points = self.recipe, self.points
        roots = np.ones((len(points), 1)) if weights is None else points.padded(np.sqrt(weights))
        sigma = self.sigma_and_residuals()[0] if recipe.noise.follows_fit else points.sigma
        objective = recipe.noise.objective(recipe.model, points, recipe.free, sigma, roots / scale)
        return Block.at(recipe, objective.forgiving(), self.coefficients)


@dataclass
class _JointFit:
    """`scale` is that which the weights assume. The members move as the fit goes on."""

    members: list[_Members]
    low: Floats
    high: Floats
    scale: float
    reached: bool = True

    @property
    def free(self) -> int:
        recipe = self.members[0].recipe
        return sum(len(m.points) for m in self.members) * len(recipe.own) + len(recipe.shared)

    def minimise(self, rescale: bool) -> None:
        """By least squares, and then by way of a convex loss to any that was asked for."""
        asked, least = self.members[0].recipe.loss, np.array([EPSILON * self.scale])
        losses: list[Loss | None] = [None]
        if asked is not None:
            losses += [HUBER, asked] if asked.redescends else [asked]
        for loss in losses:
            tolerance = _SELF_CONSISTENT if loss is asked else _ROUGHLY_CONSISTENT
            pools = self.pools(with_residuals=loss is not None)._replace(least_scales=least)
            self.reached &= reweight(self._refit, pools, loss, self.free, rescale, tolerance)
            if not (self.reached and all(m.converged.all() for m in self.members)):
                return

    def pools(self, with_residuals: bool = True) -> Pools:
        """All the problems as one."""
        each = [m.sigma_and_residuals()[1][m.points.used] for m in self.members if with_residuals]
        residuals = np.concatenate([np.empty(0), *each])
        return pools_of(residuals, np.array([0, residuals.size]), np.array([self.scale]))

    def _refit(self, pools: Pools, weights: Floats | None, tolerance: float) -> Pools | None:
        members, self.scale = self.members, float(pools.scales[0])
        ends = np.cumsum([m.points.sizes.sum() for m in members])
        shares = [None] * len(members) if weights is None else np.split(weights, ends[:-1])
        started = thread_map(lambda k: members[k].block(self.scale, shares[k]), range(len(members)))
        blocks, self.reached = descend_jointly(started, self.low, self.high)
        largest = 0.0
        for member, block in zip(members, blocks, strict=True):
            step = (block.coefficients - member.coefficients)[:, member.recipe.free]
            largest = max(largest, norm(linear_combination(block.qr.design, step)).max())
            member.coefficients, member.converged = block.coefficients, block.converged
        scatter = np.sqrt(sum(block.chi2.sum() for block in blocks) / ends[-1])
        follows = weights is not None or any(m.recipe.noise.needs_reweighting for m in members)
        sound = self.reached and all(m.converged.all() for m in members)
        if not (follows and sound and largest > tolerance * scatter + 1e-10):
            return None
        return self.pools(weights is not None)._replace(least_scales=pools.least_scales)


def estimate_jointly(parts: Sequence[Part]) -> list[PointsEstimate]:
    if parts and parts[0][0].loss is not None:
        return resisting_far_outliers(_estimate_jointly, parts)
    return _estimate_jointly(parts) if parts else []


def _estimate_jointly(parts: Sequence[Part]) -> list[PointsEstimate]:
    """Problems that fail by themselves are left out, after one more try at the joint values."""
    shared = parts[0][0].shared
    low = np.concatenate([points.low[:, shared] for _, points in parts]).max(axis=0)
    high = np.concatenate([points.high[:, shared] for _, points in parts]).min(axis=0)
    values = shared_start(parts, low, high)
    fits = thread_map(lambda part: with_shared_held(*part, values), parts)
    for count in range(_MOST_ROUNDS if (low < high).all() else 0):
        if not (present := [k for k, fit in enumerate(fits) if fit.converged.any()]):
            break
        members = _members([parts[k] for k in present], [fits[k] for k in present])
        joint = _minimised(members, low, high)
        estimates, confirmations = _with_errors(joint)
        if any(found.plain for found in confirmations):
            return _estimate_jointly(
                [(changed(r, model=r.model.without_shortcuts(p, p.start)), p) for r, p in parts]
            )
        again = False
        for k, member in zip(present, members, strict=True):
            fits[k].coefficients = np.array(fits[k].coefficients)
            fits[k].coefficients[fits[k].converged] = member.coefficients
            fits[k].converged[np.flatnonzero(fits[k].converged)] = member.converged
            again |= not member.converged.all()
        for k, (recipe, points) in enumerate(parts):
            if count == 0 and (failed := ~fits[k].converged).any():
                values = members[0].coefficients[0, shared]
                retried = with_shared_held(recipe, points.take(failed), values)
                fits[k] = fits[k].merged(failed, retried)
                again |= bool(retried.converged.any())
        if again:
            continue
        if not (joint.reached and all(found.agrees.all() for found in confirmations)):
            break
        fits = [replace(fit, error_dof=np.full(len(fit.chi2), np.nan)) for fit in fits]
        for k, found in zip(present, estimates, strict=True):
            everyone = fits[k].converged.all()
            fits[k] = found if everyone else fits[k].merged(fits[k].converged, found)
        return fits
    return [
        replace(fit, converged=np.zeros_like(fit.converged), error_dof=fit.chi2 * np.nan)
        for fit in fits
    ]


def _members(parts: Sequence[Part], fits: Sequence[PointsEstimate]) -> list[_Members]:
    members, count = [], sum(np.count_nonzero(fit.converged) for fit in fits)
    for (recipe, points), fit in zip(parts, fits, strict=True):
        points, every = points.take(fit.converged), fit.coefficients[fit.converged]
        if points.prior is not None:
            # Each problem bears its share of a prior on a shared parameter, which counts once.
            of_own = np.delete(points.prior.columns, recipe.shared, axis=1).any(axis=1)
            share = np.where(of_own, 1, count**-0.5)
            prior = Prior(points.prior.columns * share[:, None], points.prior.target * share)
            points = changed(points, prior=prior)
        recipe = changed(recipe, noise=recipe.noise.suited_to(recipe.model, points, every))
        members.append(_Members(recipe, points, every, np.ones(len(points), np.bool_)))
    return members


def _minimised(members: list[_Members], low: Floats, high: Floats) -> _JointFit:
    recipe, rescale = members[0].recipe, members[0].recipe.noise.estimates_scale
    unit = common_unit([(m.recipe, m.points) for m in members]) if rescale else 1.0
    joint = _JointFit(members, low, high, unit)
    if (
        rescale and recipe.priors
    ):  # The data alone give the scale, against which a prior is weighed.
        alone = [replace(m, points=changed(m.points, prior=None)) for m in members]
        first = _JointFit(alone, low, high, unit)
        first.minimise(rescale=True)
        joint.scale = max(_with_errors(first)[0][0].scale[0], LEAST_SCATTER * unit)
        for member, without in zip(members, alone, strict=True):
            member.coefficients = without.coefficients
    joint.minimise(rescale and not recipe.priors)
    return joint


def _with_errors(joint: _JointFit) -> tuple[list[PointsEstimate], list[Confirmation]]:
    """Each problem's estimate, whose covariance includes what it inherits from the shared part."""
    members, scale, recipe, factor = joint.members, joint.scale, joint.members[0].recipe, 1.0
    own, first = np.isin(recipe.free, recipe.own), len(recipe.own)

    def linearise(member: _Members) -> tuple[Block, Confirmation]:
        model, points, every = member.recipe.model, member.points, member.coefficients
        noise, unit = member.recipe.noise, np.full((len(points), 1), 1 / scale)
        sigma = member.sigma_and_residuals()[0] if noise.follows_fit else points.sigma
        objective = noise.least_squares(model, points, recipe.free, sigma, unit)
        chi2, qr = linearised(objective, every)
        solution = Solution(objective.among_free(every), np.empty(0), chi2, member.converged, qr)
        plain = Objective(model, points, recipe.free, objective.weights)
        block = Block(recipe, objective, every, chi2, qr.finite, qr)
        return block, confirm(plain, solution, same_chi2=True)

    blocks, confirmations = zip(*thread_map(linearise, members), strict=True)
    eliminations = thread_map(lambda block: block.elimination(within_bounds=False), blocks)
    common, common_rank, common_tolerance = by_svd(joined(eliminations), None)

    def own_errors(block: Block) -> tuple[Floats, Ints, Floats]:
        qr = QR.of(block.qr.design[:, own], block.qr.projected, block.qr.errors[:, own])
        return cov_factor_of(changed(block.objective, free=recipe.own), qr, recipe.rcond)

    errors = thread_map(own_errors, blocks)
    once = 0 if members[0].points.prior is None else recipe.shared_priors
    dofs = [m.points.rows - once - rank for m, (_, rank, _) in zip(members, errors, strict=True)]
    dof = sum(int(each.sum()) for each in dofs) + once - int(common_rank[0])
    reported_scale = scale
    if recipe.loss is not None:
        factor = float(Robust.factors(recipe.loss, joint.pools(), joint.free)[0])
    elif recipe.noise.estimates_scale and members[0].points.prior is None:
        chi2 = sum(found.chi2.sum() for found in confirmations)
        factor = np.sqrt(chi2 / dof) if dof > 0 else np.nan
        reported_scale = scale * factor

    fits = []
    for k, (cov_factor, rank, null_tolerance) in enumerate(errors):
        border = cov_factor[:, first : first + len(recipe.shared)]
        border[..., recipe.shared] = common
        border[..., recipe.own] = -common @ eliminations[k].response
        # In the null space, a response at the level of rounding is none.
        unseen = border[:, common_rank[0] :]
        effects = np.abs(unseen[..., recipe.free]) * eliminations[k].lengths[:, None]
        involved = effects > _LEAST_RESPONSE * effects.max(axis=-1, keepdims=True, initial=0)
        unseen[..., recipe.own] *= involved[..., own]
        seen = determined(cov_factor, rank)[..., 0]
        seen[:, first : first + common_rank[0]] = True
        cov_factor[seen] *= factor
        cov_factor[..., recipe.fixed] = 0
        order = np.argsort(~seen, axis=1, kind="stable")[..., None]
        cov_factor, rank = np.take_along_axis(cov_factor, order, axis=1), rank + common_rank
        every, centre = members[k].coefficients, members[k].points.centre
        fit = PointsEstimate(
            params=params_of(recipe, centre, every, 0.0, cov_factor, rank),
            coefficients=every,
            centre=centre,
            cov_factor=cov_factor,
            rank=rank,
            null_tolerance=np.maximum(null_tolerance, common_tolerance),
            dof=dofs[k],
            chi2=confirmations[k].chi2 * np.square(scale),
            scale=np.full(len(every), reported_scale),
            converged=np.ones(len(every), np.bool_),
            error_dof=np.full(len(every), float(dof)),
            expected=confirmations[k].expected,
            started=np.ones(len(every), np.bool_),
        )
        fits.append(fit)
    return fits, list(confirmations)
