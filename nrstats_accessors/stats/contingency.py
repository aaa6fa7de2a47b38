"""Association between two categorical variables, by chi-square and by entropy."""

from dataclasses import dataclass

import numpy as np
import scipy

from ..kernels.counts import TABLE_RECORD, summarise_tables
from ..kernels.runtime import Array, Floats
from .counts import (
    CHI_SQUARE,
    DOF,
    FRACTIONAL,
    TOTAL,
    any_fractional,
    check_counts,
    one_row_per_event,
    whole,
)
from .ranks import Ordering
from .runs import Runs, as_column
from .significance import AUTO, Significance
from .statistic import INFINITE, NO_VARIATION, PVALUE, TOO_FEW, Answer, Field, Statistic


@dataclass(frozen=True)
class Contingency(Statistic):
    """Columns "x" and "y" number the categories. A row stands for one event, or for its "count"."""

    significance: Significance = AUTO

    title = "Contingency table"
    fields = {
        "statistic": CHI_SQUARE,
        "pvalue": PVALUE,
        "n": TOTAL,
        "dof": DOF,
        "cramer_v": Field("Cramér's V"),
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
        self.significance.allow("contingency", "nr", "permutation")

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
        if self.significance.resamples:
            pvalue = self.significance.by_pairing(_chi2, events_of(runs), "greater")
            pvalue = np.where(np.isnan(chi2), np.nan, pvalue)
        else:
            pvalue = scipy.special.chdtrc(dof, chi2)
        fields = {
            "statistic": chi2,
            "pvalue": pvalue,
            "n": whole(n),
            "dof": whole(dof),
            "cramer_v": np.minimum(np.sqrt(chi2 / (n * shorter)), 1),
            "contingency_c": np.sqrt(chi2 / (chi2 + n)),
            **_entropies(table),
        }
        troubles = {INFINITE: np.isinf(n), TOO_FEW: (dof == 0) & (n < 2), NO_VARIATION: dof == 0}
        if counted:
            troubles[FRACTIONAL] = any_fractional(runs["count"], runs.bounds)
        return Answer(fields, troubles)


def events_of(runs: Runs) -> Runs:
    """Columns "x" and "y" with a row for each event, whether or not they came counted."""
    if "count" not in runs.columns:
        return runs
    return one_row_per_event(runs["count"], runs.bounds, x=runs["x"], y=runs["y"])


def _summarise(runs: Runs) -> Array:
    y_ranks = Ordering.of(runs["y"], runs.bounds).lowest_ranks()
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
