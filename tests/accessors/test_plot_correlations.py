import io

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import nrstats_accessors as nr

A, B, C = np.random.default_rng(0).normal(size=(3, 40))
FRAME = pd.DataFrame({"z": A, "$\\b$": B - A, "a": C})


def drawn(result, **options):
    ax = Figure().subplots()
    assert nr.plot_correlations(result, ax=ax, **options) is ax
    return ax


@pytest.mark.parametrize("long", [False, True])
@pytest.mark.parametrize("table", [FRAME, FRAME.to_xarray()])
def test_cells_show_the_coefficients_and_their_significance(table, long):
    ax = drawn(table.nr.kendall(long=long))
    assert_allclose(ax.images[0].get_array(), FRAME.corr("kendall"))
    assert_array_equal(ax.images[0].get_alpha() == 1, [[1, 1, 0], [1, 1, 0], [0, 0, 1]])
    assert [label.get_text() for label in ax.get_yticklabels()] == list(FRAME)


def test_a_rectangle_and_another_alpha():
    for long in (False, True):
        ax = drawn(FRAME.nr.pearson(["z"], list(FRAME)[1:], long=long), alpha=0.99)
        assert_allclose(ax.images[0].get_array(), FRAME.corr().iloc[:1, 1:])
        assert (ax.images[0].get_alpha() == 1).all()


@pytest.mark.parametrize(("style", "ink"), [("default", 0), ("dark_background", 1)])
def test_numbers_stand_out_in_any_style(style, ink):
    with plt.style.context(style), pytest.warns(nr.DataWarning):
        ax = drawn(FRAME.assign(flat=1).nr.pearson())
    ax.figure.savefig(io.BytesIO(), dpi=30)
    assert [to_rgb(text.get_color()) for text in ax.texts] == [(ink,) * 3] * 9


def test_wrong_results():
    for result in (FRAME.corr(), FRAME.nr.covariance(), FRAME.nr.pearson("z", "a")):
        with pytest.raises(TypeError, match="pearson, spearman or kendall"):
            drawn(result)
    with pytest.raises(TypeError, match="against several"):
        drawn(FRAME.nr.pearson("z"))
    keyed = FRAME.assign(key=A > 0)
    for table, long in ((keyed, False), (keyed, True), (keyed.to_xarray(), False)):
        with pytest.raises(ValueError, match="for each 'key'"):
            drawn(table.nr.groupby("key").pearson(long=long))
