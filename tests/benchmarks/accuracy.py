"""Print the correct digits on NIST's reference datasets, beside SciPy's at its defaults.

python -m tests.benchmarks.accuracy
"""

import re
import sys
import warnings

import numpy as np
import pandas as pd
import scipy

import nrstats_accessors  # noqa: F401
from tests import nist
from tests.fitting.certified import MODELS, read
from tests.fitting.test_certified import DEGREES, LINEAR, fit_linear, fit_nonlinear

UNIVARIATE = ["Lew", "Lottery", "Mavro", "Michelso", "PiDigits"]
UNIVARIATE += [f"NumAcc{i}" for i in range(1, 5)]
CERTIFIED_DIGITS = {"univariate": 15, "t": 15, "linear": 15, "nonlinear": 11}


def univariate(name):
    header, values = nist.read("univariate", name)
    text = "\n".join(header)
    mean, std = (float(re.search(rf"\b{key}:\s+(\S+)", text)[1]) for key in ("ybar", "s"))
    ours, theirs = pd.Series(values).nr.moments(), scipy.stats.describe(values)
    estimates = ours["mean"], ours["std"], theirs.mean, np.sqrt(theirs.variance)
    return list(map(nist.digits, estimates, (mean, std) * 2))


def pooled_t(name):
    header, data = nist.read("anova", name)
    f = float(next(line for line in header if line.startswith("Between Instrument")).split()[-1])
    first, second = (data[data[:, 0] == instrument, 1] for instrument in (1, 2))
    ours, theirs = pd.Series(first).nr.ttest(second), scipy.stats.ttest_ind(first, second)
    return nist.digits(ours.statistic**2, f), np.nan, nist.digits(theirs.statistic**2, f), np.nan


def linear(name):
    data, (params, _) = read("linear", name)
    y, design = data[:, 0], data[:, 1:]
    if name in DEGREES:
        design = np.vander(design[:, 0], DEGREES[name] + 1, increasing=True)
    elif name == "Longley":
        design = np.column_stack([np.ones_like(y), design])
    return *fit_linear(name), nist.digits(scipy.linalg.lstsq(design, y)[0], params), np.nan


def nonlinear(name, start):
    data, table = read("nonlinear", name)
    x, y = (data[:, 1:].T, np.log(data[:, 0])) if name == "Nelson" else (data[:, 1], data[:, 0])
    try:
        with warnings.catch_warnings(action="ignore"):
            params, cov = scipy.optimize.curve_fit(MODELS[name], x, y, p0=table[start])
            theirs = nist.digits(params, table[2]), nist.digits(np.sqrt(np.diag(cov)), table[3])
    except RuntimeError:  # It did not converge.
        theirs = 0.0, 0.0
    return *fit_nonlinear(name, start), *theirs


def digits_table():
    """A row for each problem. The spread is a standard deviation, or the standard errors."""
    rows = {("univariate", name): univariate(name) for name in UNIVARIATE}
    rows["t", "AtmWtAg"] = pooled_t("AtmWtAg")
    rows |= {("linear", name): linear(name) for name in LINEAR}
    for name in MODELS:
        rows |= {("nonlinear", f"{name}, start {i + 1}"): nonlinear(name, i) for i in range(2)}
    table = pd.DataFrame(
        rows.values(),
        pd.MultiIndex.from_tuples(rows, names=["kind", "problem"]),
        ["value", "spread", "scipy_value", "scipy_spread"],
    )
    certified = table.index.get_level_values("kind").map(CERTIFIED_DIGITS).to_numpy()
    return table.clip(lower=0).clip(upper=certified, axis=0)


def main():
    if not nist.FOLDER.is_dir():
        sys.exit("Set NIST_STRD to the folder of NIST's datasets: see docs/accuracy.md.")
    table = digits_table()
    by_kind = table.groupby("kind", sort=False)
    sections = {
        "Correct digits": table,
        "Worst": by_kind.min(),
        "Median": by_kind.median(),
        "Nonlinear fits with at least this many digits": pd.DataFrame(
            {least: (table.loc["nonlinear"] >= least).sum() for least in (1, 4, 6)}
        ).T,
    }
    for title, section in sections.items():
        print(f"{title}\n{section.to_string(float_format='%.1f', na_rep='-')}\n")


if __name__ == "__main__":
    main()
