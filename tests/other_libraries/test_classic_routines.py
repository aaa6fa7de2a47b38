"""The differences that docs/classic-names.md states."""

import numpy as np
import pandas as pd

import nrstats_accessors as nr
from tests.other_libraries.data import a, b, same


def test_the_errors_of_skewness_and_kurtosis_are_those_of_the_sample_values():
    found = pd.DataFrame(np.random.default_rng(0).normal(size=(1000, 2000))).nr.moments()
    same(found.iloc[0][["skew_stderr", "kurt_stderr"]], np.sqrt([6 / 1000, 24 / 1000]))
    same(found[["skew", "kurt"]].std(), np.sqrt([6 / 1000, 24 / 1000]), 0.1)


def test_f_has_the_first_variance_on_top():
    same([a.nr.ftest(b).statistic, b.nr.ftest(a).statistic], [a.var() / b.var(), b.var() / a.var()])
    same(a.nr.ftest(b).pvalue, b.nr.ftest(a).pvalue)


def test_coefficients_give_the_derivative_itself():
    weights = nr.savgol_coefficients(9, 4, deriv=3)
    same(weights @ weights.index**3, 6)
