import mpmath
import numpy as np
from numpy.testing import assert_allclose

from nrstats_accessors.stats.pvalues.tails import f_pvalue


@mpmath.workdps(40)
def exact(ratio, dof1, dof2):
    if np.isnan(ratio):
        return np.nan
    ratio, dof1, dof2 = (mpmath.mpf(float(value)) for value in (ratio, dof1, dof2))
    return float(mpmath.betainc(dof2 / 2, dof1 / 2, 0, dof2 / (dof2 + dof1 * ratio), True))


def test_on_both_sides_of_every_limit():
    ratios, dof2 = [0, 1e-6, 0.3, 1, 2.5, 11, 60, np.inf, np.nan], [0, 3, 21.5, 22, 96, 1234.5]
    ratio, dof1, dof2 = map(np.ravel, np.meshgrid(ratios, [0, 1, 2, 3, 4, 39, 40, 41], dof2))
    with np.errstate(all="ignore"):
        got = f_pvalue(ratio, dof1, dof2)
    valid = (dof1 > 0) & (dof2 > 0)
    assert_allclose(got[valid], list(map(exact, ratio[valid], dof1[valid], dof2[valid])), 1e-11)
    assert np.isnan(got[np.isnan(ratio)]).all()
