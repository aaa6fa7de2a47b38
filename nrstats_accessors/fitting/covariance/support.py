"""Whether an error that is read from the residuals rests on enough of them.

Robust and sandwich errors vary more from sample to sample than their claimed degrees of freedom
say. Where the difference is large, Student's t gives too short an interval and too small a p-value.
"""

import numpy as np
import scipy

from nrstats_accessors.kernels.runtime import Bools, Floats, Ints
from nrstats_accessors.stats.pvalues.tails import student_pvalue, student_quantile

_USUAL_LEVEL, _MOST_AT_USUAL_LEVEL = 0.05, 0.075
_FAR_LEVEL, _MOST_AT_FAR_LEVEL = 0.001, 0.003
AMPLE_DOF = 24
_HARMLESS_BIAS = 0.9
_LEAST_PVALUE = 1e-15  # Below it, 1 - p has no digits left.


def effective_count(parts: Floats) -> Floats:
    """How many equal parts these are worth, along the last axis.

    Satterthwaite's count has squares in place of this power, and by simulation is too low here.
    """
    shares = parts / parts.sum(axis=-1, keepdims=True)
    return (shares * np.sqrt(shares)).sum(axis=-1) ** -2


def is_unsupported(
    t: Floats, claimed_dof: Floats, real_dof: Floats, bias: Floats | float = 1.0
) -> Bools:
    """For each problem and parameter. The variance is expected to be `bias` times the true one."""
    unsupported = np.zeros(t.shape, np.bool_)
    few = np.broadcast_to((real_dof < AMPLE_DOF) | (bias < _HARMLESS_BIAS), t.shape)
    if not few.any():
        return unsupported
    t, claimed_dof, real_dof, root_bias = (
        np.broadcast_to(values, few.shape)[few]
        for values in (t, claimed_dof[:, None], real_dof, np.sqrt(bias))
    )
    real_dof = np.clip(real_dof, 0.5, claimed_dof)

    def real_pvalue(statistic: Floats) -> Floats:
        return student_pvalue(statistic * root_bias, real_dof)

    usual, far = (student_quantile(1 - p / 2, claimed_dof) for p in (_USUAL_LEVEL, _FAR_LEVEL))
    # The far tail matters only to a parameter that seems to lie in it, and may not.
    is_borderline = (np.abs(t) >= far) & (real_pvalue(t) > 2 * _FAR_LEVEL)
    fails_far_out = is_borderline & (real_pvalue(far) > _MOST_AT_FAR_LEVEL)
    unsupported[few] = fails_far_out | (real_pvalue(usual) > _MOST_AT_USUAL_LEVEL)
    return unsupported


def is_joint_test_unsupported(
    pvalue: Floats, count: Ints, given: Ints, claimed_dof: Floats, real_dof: Floats
) -> Bools:
    """The same for F tests of `count` parameters, whose real distribution is Hotelling's.

    A test may assume that `given` other parameters are zero, and adjust for their estimates. That
    inflates F twice: it uses up degrees of freedom, and the adjustment is itself noisy.
    """
    real_dof = np.minimum(real_dof, claimed_dof)
    left = np.maximum(real_dof - count + 1, 0.5)
    spare = np.maximum(claimed_dof - given - count, 0.5)
    inflation = np.square(1 + given / spare)

    def real_level(claimed: Floats | float) -> Floats:
        ratio = scipy.special.fdtri(count, claimed_dof, 1 - np.maximum(claimed, _LEAST_PVALUE))
        return scipy.special.fdtrc(count, left, ratio * left / (real_dof * inflation))

    is_borderline = (pvalue <= _FAR_LEVEL) & (real_level(pvalue) > _MOST_AT_FAR_LEVEL / 2)
    fails_far_out = is_borderline & (real_level(_FAR_LEVEL) > _MOST_AT_FAR_LEVEL)
    fails = (pvalue < 2 * _USUAL_LEVEL) & (real_level(_USUAL_LEVEL) > _MOST_AT_USUAL_LEVEL)
    return (count + given > 1) & (fails | fails_far_out)
