"""Print the correct digits on NIST's reference datasets, beside SciPy's at its defaults, and how
often curve fits find their minimum.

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
from tests.fitting.random_curves import KINDS, Case, false_claims
from tests.fitting.ready_cases import MODELS as READY
from tests.fitting.ready_cases import reaches_its_minimum
from tests.fitting.routes import ROUTES, called
from tests.fitting.standard_problems import PROBLEMS, is_reached, minima
from tests.fitting.test_certified import DEGREES, LINEAR, fit_linear, fit_nonlinear

UNIVARIATE = ["Lew", "Lottery", "Mavro", "Michelso", "PiDigits"]
UNIVARIATE += [f"NumAcc{i}" for i in range(1, 5)]
CASES = 200
CERTIFIED_DIGITS = {"univariate": 15, "t": 15, "linear": 15, "nonlinear": 11, "called": 11}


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


def trust_region(name, start, **options):
    data, table = read("nonlinear", name)
    x, y = (data[:, 1:].T, np.log(data[:, 0])) if name == "Nelson" else (data[:, 1], data[:, 0])
    try:
        with warnings.catch_warnings(action="ignore"):
            params, cov = scipy.optimize.curve_fit(MODELS[name], x, y, p0=table[start])
            theirs = nist.digits(params, table[2]), nist.digits(np.sqrt(np.diag(cov)), table[3])
    except RuntimeError:  # It did not converge.
        theirs = 0.0, 0.0
    return *fit_nonlinear(name, start, **options), *theirs


def digits_table():
    """A row for each problem. The spread is a standard deviation, or the standard errors."""
    rows = {("univariate", name): univariate(name) for name in UNIVARIATE}
    rows["t", "AtmWtAg"] = pooled_t("AtmWtAg")
    rows |= {("linear", name): linear(name) for name in LINEAR}
    for name in MODELS:
        rows |= {("nonlinear", f"{name}, start {i + 1}"): trust_region(name, i) for i in range(2)}
    for name in MODELS:
        rows |= {
            ("called", f"{name}, start {i + 1}"): trust_region(name, i, route=called)
            for i in range(2)
        }
    table = pd.DataFrame(
        rows.values(),
        pd.MultiIndex.from_tuples(rows, names=["kind", "problem"]),
        ["value", "spread", "scipy_value", "scipy_spread"],
    )
    certified = table.index.get_level_values("kind").map(CERTIFIED_DIGITS).to_numpy()
    return table.clip(lower=0).clip(upper=certified, axis=0)


def standard_problems():
    """How many of them reach the minimum that `least_squares` does."""
    reached = {r.__name__: sum(is_reached(*minima(name, r)) for name in PROBLEMS) for r in ROUTES}
    return pd.Series(reached | {"of": len(PROBLEMS)})


def without_a_start():
    """The percentage of seeded cases that reach the true minimum."""
    rows = {}
    for model in KINDS:
        reached = []
        for case in (Case.drawn(model, seed) for seed in range(CASES)):
            chi2 = [*(case.fit(route).chi2 for route in ROUTES), case.chi2_by_curve_fit()]
            reached.append(case.is_true_minimum(np.array(chi2)))
        rows[model.__name__] = 100 * np.mean(reached, axis=0)
    return pd.DataFrame(rows, [*(route.__name__ for route in ROUTES), "curve_fit"]).T


def ready_models():
    """The same for each ready model, alone and on a background."""
    reached = {name: [reaches_its_minimum(name, seed) for seed in range(CASES)] for name in READY}
    return 100 * pd.DataFrame(reached).mean()


def from_wild_starts():
    """How many fits claim convergence, and how many of those claims are false."""
    rows = {}
    for route, count in zip(ROUTES, (CASES, CASES // 4), strict=True):
        cases = [(seed, Case.drawn(model, seed)) for model in KINDS for seed in range(count)]
        claims = [false_claims(case, route, case.wild_start(seed)) for seed, case in cases]
        rows[route.__name__] = len(claims), *np.sum([(c, bool(f)) for c, f in claims], axis=0)
    return pd.DataFrame(rows, ["fits", "converged", "falsely"]).T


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
        "Moré-Garbow-Hillstrom problems solved": standard_problems(),
        "True minimum with no start, %": without_a_start(),
        "The same, for the ready models": ready_models(),
        "Wild starts": from_wild_starts(),
    }
    for title, section in sections.items():
        print(f"{title}\n{section.to_string(float_format='%.1f', na_rep='-')}\n")


if __name__ == "__main__":
    main()
