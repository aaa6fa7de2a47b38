import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.stats.multitest import multipletests

import nrstats_accessors  # noqa: F401

RANDOM = np.random.default_rng(0)
ITEMS = list("abcdef")
TABLE = pd.DataFrame(RANDOM.normal(size=(40, 6)) + RANDOM.normal(size=(40, 1)), columns=ITEMS)


def by_pairs(matrix):
    """Holm's adjustment of each real pair once."""
    cells = {(row, column): matrix.loc[row, column] for row in matrix.index for column in matrix}
    pairs = {frozenset(cell): p for cell, p in cells.items() if cell[0] != cell[1]}
    adjusted = dict(zip(pairs, multipletests(list(pairs.values()), method="holm")[1], strict=True))
    return np.reshape([adjusted.get(frozenset(c), p) for c, p in cells.items()], matrix.shape)


@pytest.mark.parametrize(
    ("rows", "columns"),
    [(ITEMS, ITEMS[:4]), (ITEMS[:2], ITEMS), (list("dbca"), list("cefd")), (ITEMS, ["c"])],
)
def test_part_of_a_matrix(rows, columns):
    matrix = TABLE.nr.spearman(rows, columns)["pvalue"]
    expected = by_pairs(matrix)
    assert_allclose(matrix.nr.adjust_pvalues("holm"), expected)
    assert_allclose(matrix.stack().nr.adjust_pvalues("holm"), expected.ravel())
    on_xarray = TABLE.to_xarray().nr.spearman(rows, columns).pvalue
    assert_allclose(on_xarray.nr.adjust_pvalues("holm"), expected)


def test_parts_of_matrices_in_groups():
    matrices = TABLE.nr.groupby(TABLE.index.to_series(name="k") % 2).pearson(ITEMS, ITEMS[:3])
    found = matrices["pvalue"].nr.groupby(level="k").adjust_pvalues("holm")
    for key in (0, 1):
        assert_allclose(found.loc[key], by_pairs(matrices["pvalue"].loc[key]))


@pytest.mark.parametrize("shape", [(6, 3), (6, 1)])
def test_other_tables_with_shared_labels_count_every_cell(shape):
    table = pd.DataFrame(RANDOM.uniform(0, 0.01, shape))
    assert_allclose(table.nr.adjust_pvalues("bonferroni"), table * table.size)


@pytest.mark.parametrize(
    "values", [[[0.001, 0.001, 0.1], [0.001, 0.02, 0.1]], np.full((4, 3), 0.01)]
)
def test_ties_in_an_unlabelled_table_make_no_matrix(values):
    table = pd.DataFrame(values)
    assert_allclose(table.nr.adjust_pvalues("bonferroni"), table * table.size)


def test_a_triangle_and_a_column():
    matrix, upper = TABLE.nr.pearson()["pvalue"], np.triu(np.ones((6, 6), bool))
    assert_allclose(
        matrix.where(upper).nr.adjust_pvalues(), matrix.nr.adjust_pvalues().where(upper)
    )
    expected = by_pairs(matrix[["c"]])[:, 0]
    assert_allclose(matrix["c"].nr.adjust_pvalues("holm"), expected)
    column = TABLE.to_xarray().nr.pearson().pvalue.sel(variable2="c")
    for dim in (None, "variable"):
        assert_allclose(column.nr.adjust_pvalues("holm", dim=dim), expected)
