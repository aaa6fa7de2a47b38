import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import nrstats_accessors as nr
from nrstats_accessors.engine.runs import as_column
from nrstats_accessors.kernels.counts.random_tables import random_tables

PERMUTED = {"method": "permutation", "seed": 0}


def drawn(rows, columns, count):
    margins = [part for m in (rows, columns) for part in (as_column(m), np.array([0, len(m)]))]
    bounds = np.arange(count + 1) * len(rows) * len(columns)
    cells = random_tables(*margins, np.zeros(count, np.int64), np.arange(count), bounds, 5)
    return cells[2].reshape(count, len(rows), len(columns))


@pytest.mark.parametrize(
    ("row", "column", "total"), [(1, 1, 50), (3, 9, 10), (40, 25, 900), (700, 900, 2000)]
)
def test_a_cell_is_hypergeometric(row, column, total):
    cells = drawn([row, total - row], [column, total - column], 20_000)[:, 0, 0]
    counts = np.arange(min(row, column) + 1)
    seen = np.searchsorted(np.sort(cells), counts, side="right") / cells.size
    gap = np.abs(seen - stats.hypergeom.cdf(counts, total, row, column)).max()
    assert gap < 1.63 / np.sqrt(cells.size)  # Kolmogorov's 1% point.


def every_table(rows, columns):
    """Those of two rows, with their chances."""
    tops = [t for t in itertools.product(*(range(c + 1) for c in columns)) if sum(t) == rows[0]]
    tables = np.array([[top, np.subtract(columns, top)] for top in tops])
    return tables, stats.random_table.pmf(tables, rows, columns)


def test_tables_keep_their_totals_and_their_chances():
    rows, columns = [5, 4], [2, 4, 3]
    tables, chances = every_table(rows, columns)
    for sample in (drawn(rows, columns, 9000), drawn(columns, rows, 9000).swapaxes(1, 2)):
        seen = (sample[:, None] == tables).all((2, 3)).sum(0)
        assert seen.sum() == 9000
        assert stats.chisquare(seen, 9000 * chances).pvalue > 0.01


def test_pvalues_approach_the_enumeration():
    table = np.array([[9, 4, 2], [4, 7, 6]])
    tables, chances = every_table(table.sum(1), table.sum(0))
    expected = stats.contingency.expected_freq(table)
    chi2 = ((tables - expected) ** 2 / expected).sum((1, 2))
    exact = chances[chi2 >= stats.chi2_contingency(table).statistic - 1e-9].sum()
    signs = np.sign(np.arange(3) - np.arange(3)[:, None])
    scores = np.einsum("ti,ij,tj->t", tables[:, 0], signs, tables[:, 1])
    rising = chances[scores >= table[0] @ signs @ table[1]].sum()
    frame = pd.DataFrame(table).reindex(columns=[0, 7, 1, 2], fill_value=0)
    for got, wanted in (
        (frame.nr.contingency(**PERMUTED), exact),
        (frame.T.nr.chisquare_2samp(0, 1, **PERMUTED), exact),
        (frame.nr.kendall_table(alternative="greater", **PERMUTED), rising),
    ):
        assert got.pvalue == pytest.approx(wanted, abs=4 * np.sqrt(wanted / 9999))


@pytest.mark.parametrize("total", [2e5, 2e8])
def test_counts_too_many_to_shuffle(total):
    table = pd.DataFrame(np.random.default_rng(3).poisson(total / 6, (3, 2)))
    for call in (
        table.nr.contingency,
        table.nr.kendall_table,
        lambda **options: table.nr.chisquare_2samp(0, 1, **options),
        lambda **options: table.nr.chisquare_2samp(0, 1, constraints=0, **options),
    ):
        got = call(**PERMUTED, n_resamples=2999).pvalue
        assert got == pytest.approx(call().pvalue, abs=0.04)


def test_a_problem_is_answered_alike_beside_any_other():
    small, large = [[3, 0], [0, 3]], [[300, 200], [260, 230]]
    tables = {k: pd.DataFrame(t) for k, t in enumerate([large, small, [[4, 0], [9, 0]], large])}
    with pytest.warns(nr.DataWarning, match="no variation in 1 of 4"):
        together = pd.concat(tables).nr.groupby(level=0).contingency(**PERMUTED).pvalue
    alone = [tables[k].nr.contingency(**PERMUTED).pvalue for k in (0, 1, 3)]
    assert together.dropna().tolist() == alone
