"""Association between two categorical variables, by chi-square and by entropy."""

from dataclasses import dataclass

import numpy as np
import scipy

from nrstats_accessors.engine.ranks import Ordering
from nrstats_accessors.engine.runs import Runs, as_column
from nrstats_accessors.engine.statistic import (
    INFINITE,
    NO_VARIATION,
    PVALUE,
    TOO_FEW,
    Answer,
    Field,
    Statistic,
)
from nrstats_accessors.kernels.counts.contingency import TABLE_RECORD, summarise_tables
from nrstats_accessors.kernels.runtime import Array, Bools, Floats
from nrstats_accessors.stats.counts.exact import fisher_pvalue
from nrstats_accessors.stats.counts.permuted_tables import permuted_pvalue
from nrstats_accessors.stats.counts.totals import (
    CHI_SQUARE,
    DOF,
    FRACTIONAL,
    SMALL_COUNTS,
    TOTAL,
    any_fractional,
    check_counts,
    check_whole,
    is_sparse,
    rounded_count,
)
from nrstats_accessors.stats.pvalues.resampling import AUTO, PValueMethod


@dataclass(frozen=True)
class Contingency(Statistic):
    """Columns "x" and "y" number the categories. A row stands for one event, or for its "count"."""

    pvalue_method: PValueMethod = AUTO

    title = "Contingency table"
    fields = {
        "statistic": CHI_SQUARE,
        "pvalue": PVALUE,
        "n": TOTAL,
        "dof": DOF,
        "cramer_v": Field("Cramer's V"),
        "contingency_c": Field("contingency coefficient C"),
        "h_x": Field("entropy of x, in nats"),
        "h_y": Field("entropy of y, in nats"),
        "h_xy": Field("joint entropy, in nats"),
        "h_y_given_x": Field("entropy of y given x, in nats"),
        "h_x_given_y": Field("entropy of x given y, in nats"),
        "u_y_given_x": Field("share of the entropy of y that x explains"),
        "u_x_given_y": Field("share of the entropy of x that y explains"),
        "u_symmetric": Field("symmetric uncertainty coefficient"),
    }

    def __post_init__(self) -> None:
        self.pvalue_method.allow("contingency", "nr", "exact", "permutation")

    def compute(self, *samples: Runs) -> Answer:
        (runs,) = samples
        counted = "count" in runs.columns
        if counted:
            check_counts(runs["count"])
        table = _summarise(runs)
        n, rows, columns = table["n"], table["rows"], table["columns"]
        shorter = np.minimum(rows, columns) - 1
        dof = np.where(shorter > 0, (rows - 1) * (columns - 1), 0)
        chi2 = np.where((dof > 0) & np.isfinite(n), table["chi2"], np.nan)
        if self.pvalue_method.resamples:
            pvalue = permuted_pvalue(self.pvalue_method, _chi2, runs, chi2, "greater")
        elif self.pvalue_method.method == "exact":
            pvalue = _fisher(runs, table, answerable=~np.isnan(chi2))
        else:
            pvalue = scipy.special.chdtrc(dof, chi2)
        fields = {
            "statistic": chi2,
            "pvalue": pvalue,
            "n": rounded_count(n),
            "dof": rounded_count(dof),
            "cramer_v": np.minimum(np.sqrt(chi2 / (n * shorter)), 1),
            "contingency_c": np.sqrt(chi2 / (chi2 + n)),
            **_entropies(table),
        }
        troubles = {INFINITE: np.isinf(n), TOO_FEW: (dof == 0) & (n < 2), NO_VARIATION: dof == 0}
        if counted:
            troubles[FRACTIONAL] = any_fractional(runs["count"], runs.bounds)
        sparse = is_sparse(table["least_expected"], n / (rows * columns), dof)
        for outside, *remedies in (
            (sparse & (dof == 1), "exact", "permutation"),
            (sparse, "permutation"),
        ):
            troubles |= self.pvalue_method.out_of_range(pvalue, outside, SMALL_COUNTS, *remedies)
        return Answer(fields, troubles)


def _fisher(runs: Runs, table: Array, answerable: Bools) -> Floats:
    if "count" in runs.columns:
        check_whole(runs["count"])
    for larger in table[answerable & (table["rows"] * table["columns"] > 4)][:1]:
        raise ValueError(
            f"Fisher's exact test is for 2 × 2 tables, but this one is {larger['rows']:.0f} × "
            f'{larger["columns"]:.0f}. Use method="permutation".'
        )
    cell = np.where(answerable, table["cell"], np.nan)
    return fisher_pvalue(cell, table["cell_row"], table["cell_column"], table["n"], "two-sided")


def _summarise(runs: Runs) -> Array:
    y_ranks = Ordering.of(runs["y"], runs.bounds).min_ranks()
    by_x = Ordering.of(runs["x"], runs.bounds)
    counts = runs["count"] if "count" in runs.columns else as_column(np.ones(y_ranks.size))
    tables = np.zeros(len(runs), TABLE_RECORD)
    summarise_tables(by_x.order, by_x.tied, y_ranks, counts, runs.bounds, tables)
    return tables


def _chi2(runs: Runs) -> Floats:
    return _summarise(runs)["chi2"]


def _entropies(table: Array) -> dict[str, Floats]:
    h = {name: table[name] / table["n"] for name in ("h_x", "h_y", "h_y_given_x", "h_x_given_y")}
    # Summed in its own right: as a difference of entropies, a weak association would cancel.
    information = np.clip(table["information"] / table["n"], 0, np.minimum(h["h_x"], h["h_y"]))
    return h | {
        "h_xy": h["h_x"] + h["h_y_given_x"],
        "u_y_given_x": information / h["h_y"],
        "u_x_given_y": information / h["h_x"],
        "u_symmetric": 2 * information / (h["h_x"] + h["h_y"]),
    }
