"""What the benchmark runs, and the ratios to the peer that each row should reach."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from tests.benchmarks import races


@dataclass
class Row:
    workload: str
    peer: str
    race: Callable
    must: float = 1
    goal: float | None = None
    options: dict = field(default_factory=dict)
    has_floor: bool = False

    def prepare(self, **more):
        race = self.race(**self.options, **more)
        if "dtype" in self.options:
            race.rtol = 1e-3  # The peers then compute in float32 too.
        return race


MAIN = [
    Row("`moments`, 10⁷ values", "Polars", races.moments, 2.5, 5),
    Row("`spearman`, 10⁶ pairs", "Polars, no p-value", races.spearman, 5, 12),
    Row("`kendall`, 10⁶ pairs", "SciPy", races.kendall, 5, 10),
    Row("`kstest`, two samples of 10⁶", "SciPy", races.kstest, 15, 30),
    Row(
        "`groupby.spearman`, 10⁶ rows, 10⁴ keys",
        "Polars, no p-value",
        races.grouped_spearman,
        2.5,
        5,
    ),
    Row("`groupby.fit_line`, the same", "`apply(linregress)`", races.grouped_line, 120, 300),
    Row("`groupby.ttest`, the same", "`apply(ttest_ind)`", races.grouped_ttest, 200, 500),
    Row("`spearman`, 100 rows", "SciPy", races.small_spearman, 3, 5),
    Row("All-pairs `spearman`, 2000 × 300", "SciPy", races.spearman_matrix, 3, 6),
    Row(
        "All-pairs `spearman`, 2000 × 100, 5% missing",
        "pandas, no p-value",
        races.gappy_matrix,
        20,
        50,
    ),
    Row(
        "All-pairs `kendall`, the same",
        "pandas, no p-value",
        races.gappy_matrix,
        8,
        20,
        {"method": "kendall"},
    ),
    Row("`savgol(33, 4)`, 1000 × 100 × 200 grid", "SciPy", races.savgol, 7, 12),
    Row("`fit_line`, that grid, 5% missing", "xarray `polyfit`", races.grid_line, 20, 50),
    Row("`pearson`, that grid against a series", "SciPy", races.grid_pearson, 10, 20),
    Row("`spearman`, that grid against a series", "xskillscore", races.grid_spearman, 8, 15),
    Row("`rolling(100).spearman`, 10⁵ rows", "SciPy", races.rolling_spearman, 60, 150),
    Row("`bootstrap(2000).spearman`, 1000 rows", "SciPy", races.bootstrap_spearman, 8, 20),
    Row("`fit_curve`, 10⁴ decays of 100 points", "xarray `curvefit`", races.curves, 50, 100),
]


def _variants(change, options, numbers, must=1):
    rows = [MAIN[number - 1] for number in numbers]
    return [
        Row(f"Row {number}, {change}", row.peer, row.race, must, None, row.options | options)
        for number, row in zip(numbers, rows, strict=True)
    ]


CLIFFS = [
    *_variants("heavy ties", {"ties": True}, (2, 3, 4, 5, 9, 10, 15, 16, 17)),
    *_variants("sorted", {"ordered": True}, (1, 2, 3, 4, 5)),
    *_variants("float32", {"dtype": np.float32}, (1, 2, 3, 4, 5, 12, 13, 14, 15)),
    *_variants("time last", {"time_last": True}, (12, 13, 14, 15)),
    *_variants("text keys", {"text": True}, (5, 6)),
    *_variants("one giant group", {"giant": True}, (5, 6)),
    *_variants("10⁵ tiny groups", {"groups": 10**5}, (5,)),
    *_variants("irregular dates (SciPy: even)", {"irregular": True}, (12,)),
    *_variants("5% missing (SciPy: none)", {"missing": 0.05}, (12,), must=1 / 3),
]

_UNRECORDABLE = {"model": races.unrecordable_decay}
CURVES = [
    Row("`fit_curve`, one decay of 100 points", "`curve_fit`", races.curve, 1, 2, has_floor=True),
    Row("The same, 10⁶ points", "`curve_fit`", races.curve, 3, 8, {"points": 10**6}),
    Row("The same, 10⁴ curves of 100", "xarray `curvefit`", races.curves, 50, 100),
    Row("Row 1, not recordable", "`curve_fit`", races.curve, 0.06, None, _UNRECORDABLE),
    Row(
        "Row 2, not recordable",
        "`curve_fit`",
        races.curve,
        0.6,
        None,
        _UNRECORDABLE | {"points": 10**6},
    ),
    Row("Row 3, not recordable", "xarray `curvefit`", races.curves, 9, None, _UNRECORDABLE),
    Row(
        "10⁴ curves with a `shared` decay time", "Our separate fits", races.shared_curves, 0.25, 0.5
    ),
    Row("Row 1", "lmfit", races.curve_in_lmfit, 4, 10),
    Row(
        "A cubic on 2000 series, `fixed`",
        "Our plain cubic",
        races.cubics,
        1 / 2,
        1 / 1.2,
        {"fixed": {"c1": 1}},
    ),
    Row("The same, HC3", "Our plain cubic", races.cubics, 1 / 4, 1 / 2, {"cov_type": "hc3"}),
    Row("`fit.bootstrap()` of a line", "Our bootstrap view", races.refitted_lines, 1 / 1.5, 1),
]

OTHERS = [
    Row("`ks2d`, 20,000 points a sample", "NumPy, quadratic", races.ks2d, 100),
    Row("`propagate`, 10⁵ rows", "uncertainties", races.propagate, 100),
    Row("Row 3", "polars-ds, no p-value", races.kendall_in_polars_ds),
    Row("Row 6", "polars-ds, no errors", races.lines_in_polars_ds),
    Row("Row 7", "polars-ds", races.ttests_in_polars_ds),
    Row("Row 1", "numbagg, mean and variance only", races.moments_in_numbagg),
    Row(
        "All-pairs `pearson`, 2000 × 300, 5% missing",
        "numbagg, no p-value",
        races.matrix_in_numbagg,
    ),
    *(
        Row(
            "`rolling(100).pearson`, 10⁶ rows",
            f"{peer}, {job}",
            races.rolling_pearson,
            options={"peer": peer.lower(), "pvalues": pvalues},
        )
        for peer in ("numbagg", "Polars")
        for job, pvalues in [("r only", False), ("with SciPy's p-values", True)]
    ),
]
