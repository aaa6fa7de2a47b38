import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from nrstats_accessors.stats.pvalues.tails import student_pvalue


@pytest.mark.parametrize("dof", [1, 21.9, 22, 23.5, 98, 998, 1e5])
def test_the_series_and_the_general_route_agree_with_mpmath(dof):
    t = np.array([0, 1e-9, 0.3, 2, 5.7, 12, 30, *np.sqrt(min(dof, 500) * np.array([1.49, 1.51]))])
    with mpmath.workdps(40):
        shares = [mpmath.mpf(dof) / (dof + mpmath.mpf(value) ** 2) for value in t]
        expected = [float(mpmath.betainc(dof / 2, 0.5, 0, x, regularized=True)) for x in shares]
    assert_allclose(student_pvalue(t[2:], dof), expected[2:], 1e-12)
    assert_allclose(student_pvalue(t[:2], dof), expected[:2], 1e-12 if dof >= 22 else 1e-9)


@pytest.mark.parametrize(("alternative", "tail"), [("less", stats.t.cdf), ("greater", stats.t.sf)])
def test_one_side_and_the_ends(alternative, tail):
    t, dof = (
        np.array([-np.inf, -9, 0, 3, np.inf, np.nan]),
        np.array([[0], [5], [50], [1e12], [np.inf]]),
    )
    assert_allclose(student_pvalue(t[1:4], dof, alternative), tail(t[1:4], dof), 1e-11)
    assert_allclose(student_pvalue(t, dof[1:], alternative), tail(t, dof[1:]), 1e-11)
