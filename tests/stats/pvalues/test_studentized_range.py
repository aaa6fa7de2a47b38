import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from nrstats_accessors.stats.pvalues.studentized_range import range_pvalue, range_quantile


def test_two_levels_are_students_t_far_into_the_tail():
    q, dof = map(np.ravel, np.meshgrid([0, 0.01, 1, 3, 9, 50, 1e5], [1, 1.7, 5, 99, 101, 1e4, 1e9]))
    expected = 2 * stats.t.sf(q / np.sqrt(2), dof)
    assert_allclose(range_pvalue(q, np.full(q.size, 2), dof), expected, 1e-10)


@pytest.mark.parametrize("count", [3, 20, 1000])
def test_against_scipy(count):
    q, dof = np.array([0.5, 4, 30, 5, 7]), np.array([4, 1, 2.5, 30, 500])
    expected = stats.studentized_range.sf(q, count, dof)
    assert_allclose(range_pvalue(q, np.full(5, count), dof), expected, 1e-9, 1e-10)


@pytest.mark.parametrize("level", [0.01, 0.95, 1 - 1e-9])
def test_quantiles_invert_the_tail(level):
    count, dof = map(np.ravel, np.meshgrid([2, 3, 1000], [1, 2.5, 40, 1e7]))
    assert_allclose(range_pvalue(range_quantile(level, count, dof), count, dof), 1 - level, 1e-10)
