"""Users' programs depend on every line of public_interface.txt, so none may go or change.

To record a new name, argument or field, run ``python -m tests.test_public_interface``.
It only ever adds lines.
"""

import inspect
import pydoc
import re
import rlcompleter
import warnings
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import nrstats_accessors as nr
import nrstats_accessors.dask
from tests.methods import METHODS, example_frame

RECORD = Path(__file__).with_name("public_interface.txt")
FRAME = example_frame()
VIEWS = {
    ".nr": FRAME.nr,
    ".nr.groupby()": FRAME.nr.groupby("key"),
    ".nr.resample()": FRAME.set_axis(pd.date_range("2030", periods=len(FRAME))).nr.resample("W"),
    ".nr.rolling()": FRAME.nr.rolling(5),
    ".nr.expanding()": FRAME.nr.expanding(),
    ".nr.ewm()": FRAME.nr.ewm(span=5),
    "groupby().nr": FRAME.groupby("key").nr,
    ".nr.bootstrap()": FRAME.nr.bootstrap(),
}


def public(owner):
    return [name for name in dir(owner) if not name.startswith("_")]


def signature(name, function):
    """A line for the name and one for each argument, so that a new argument changes no line."""
    yield name
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        bare = parameter.replace(annotation=parameter.empty)
        by_place = parameter.kind <= parameter.POSITIONAL_OR_KEYWORD
        need = "required " * (parameter.default is parameter.empty and "*" not in str(bare))
        yield f"{name} takes {need}{bare}" + f" in place {place}" * by_place


def members(prefix, instance):
    for name in public(instance):
        is_method = inspect.isroutine(getattr(type(instance), name, None))
        if is_method:
            yield from signature(f"{prefix}.{name}", getattr(instance, name))
        else:
            yield f"{prefix}.{name}"


def fields(name, result):
    labels = result.index if isinstance(result, pd.Series) else result.columns.unique(0)
    return (f"{name} gives {label}" for label in labels)


def rows(name, labels):
    return (f"{name} labels its rows with {label}" for label in labels)


def names_and_signatures():
    for name in nr.__all__:
        takes_arguments = name not in (
            "DataWarning",
            "Diagnostics",
            "Fit",
            "Region",
            "Result",
            "models",
        )
        yield from signature(f"nr.{name}", getattr(nr, name)) if takes_arguments else [f"nr.{name}"]
    for name in nr.models.__all__:
        yield from signature(f"nr.models.{name}", getattr(nr.models, name))
    yield from members(".nr", FRAME.nr)
    lazy = dd.from_pandas(FRAME, npartitions=2).nr
    yield from signature("Dask .nr.groupby", lazy.groupby)
    for label, view in (VIEWS | {"Dask .nr": lazy}).items():
        yield from (f"{label}.{name}" for name in public(view))


def result_fields():
    for method in METHODS:
        result = method.call(FRAME[method.column].nr, FRAME.get)
        if not (method.per_row and isinstance(result, pd.Series)):  # Labelled like its input.
            yield from fields(f".nr.{method.name}", result)
    pair = FRAME[["value", "other"]]
    for name in ("pearson", "spearman", "kendall", "covariance"):
        yield from fields(f".nr.{name} of all pairs", getattr(pair.nr, name)())
    yield from fields(".nr.kendall_table", pd.DataFrame([[9, 4], [3, 8]]).nr.kendall_table())
    functions = {"a": lambda value: value, "b": lambda value: 2 * value}
    yield from fields(".nr.propagate of a and b", pair.nr.propagate(functions, sigma={"value": 1}))
    r = pair.nr.pearson("value", "other")
    yield from fields("nr.compare_correlations", nr.compare_correlations(r, r))
    yield from fields("nr.harmonics", pd.Series(nr.harmonics(1, 2)))
    for family in ("gaussians", "lorentzians", "voigts", "exponentials", "polynomial"):
        yield from signature(f"nr.models.{family}(2)", getattr(nr.models, family)(2))
    yield from signature("nr.models.hill + hill", nr.models.hill + nr.models.hill)


def labels_that_keywords_add():
    """Labels along a result's rows, and the fields that come only with some keyword."""
    table = FRAME.assign(hit=FRAME["value"] > FRAME["value"].median())
    pair, grid = table[["value", "other"]], table.to_xarray()
    for name in ("pearson", "spearman", "kendall", "covariance"):
        method = getattr(pair.nr, name)
        yield from fields(f".nr.{name}(long=True)", method(long=True))
        yield from rows(f".nr.{name}(long=True)", method(long=True).index.names)
        yield from rows(f".nr.{name}(lags=)", method("value", "other", lags=[0, 1]).index.names)
    yield from rows(".nr.posthoc", table.nr.posthoc("value", between="key").index.names)
    on_xarray = grid.nr.posthoc("value", between="key")
    yield from rows(".nr.posthoc on xarray", [*on_xarray.dims, *on_xarray.coords])
    limits = table.nr.bootstrap(20, seed=0, interval="percentile").moments("value")
    yield from rows(".nr.bootstrap(interval=)", [limits.index.name, *limits.index])
    yield from rows(".nr.bootstrap()", table.nr.bootstrap(2).moments("value").index.names)
    yield from fields(".nr.proportions of one sample", table.nr.proportions("hit"))
    for name in ("moments", "ttest", "mann_kendall", "fit_line"):
        result = getattr(table["value"].nr, name)(autocorrelation="auto")
        result = result.summary() if isinstance(result, nr.Fit) else result
        yield from fields(f".nr.{name}(autocorrelation=)", result)
    for name in ("pearson", "spearman", "kendall", "ttest"):
        result = getattr(pair.nr, name)("value", "other", fields="all")
        yield from fields(f'.nr.{name}(fields="all")', result)
    yield from rows(".nr.quantile of a list", table["value"].nr.quantile([0.5]).index.names)
    yield from fields(".nr.ewm().fit_line", table["value"].nr.ewm(span=5).fit_line().summary())
    factorial = table.nr.anova("value", between=["label", "key"])
    yield from fields(".nr.anova of several factors", factorial)
    yield from rows(".nr.anova of several factors", [factorial.index.name, *factorial.index])
    yield from fields(
        ".nr.fit_linear of a formula", table.nr.fit_linear("value ~ C(label) * other").params
    )
    categories = table.assign(arm=np.resize(["a", "b"], len(table))).nr.fit_linear(["arm"], "value")
    yield from fields(".nr.fit_linear of arms a and b", categories.params)


def fit_members():
    fit = FRAME.nr.fit_line("other", "value", sigma="sigma")
    region, diagnostics = fit.region(["intercept", "slope"]), fit.diagnostics()
    yield from members("Fit", fit)
    yield from members("Fit.region()", region)
    yield from members("Fit.diagnostics()", diagnostics)
    yield from members("Calibration", nr.Calibration(lambda raw, a: a * raw, [1.0], np.eye(1)))
    for name, result in {
        "summary": fit.summary(),
        "table": fit.table(),
        "band": fit.band(),
        "conf_int": fit.conf_int(),
        "bootstrap": fit.bootstrap(5, seed=0),
        "monte_carlo": fit.monte_carlo(5, seed=0),
        "propagate": fit.propagate(lambda slope: 2 * slope),
        "invert": fit.invert(fit.fitted.iloc[:2], sigma=1),
        "profile": fit.profile("slope"),
        "profile(others=True)": fit.profile("slope", others=True),
        "contour": fit.contour(["intercept", "slope"]),
        "anova": fit.anova(),
        "propagate(level=)": fit.propagate(lambda slope: slope, level=0.9),
        "propagate(level=) of a": fit.propagate({"a": lambda slope: slope}, level=0.9),
        "contrast": FRAME.nr.groupby("key").fit_line("other", "value").contrast("slope", 0, 1),
        "overall": fit.overall,
        "region().axes": region.axes,
        "diagnostics().summary": diagnostics.summary(),
    }.items():
        yield from fields(f"Fit.{name}", result)
    curved = FRAME.nr.fit_poly("other", "value", degree=2, sigma="sigma")
    yield from fields("nr.compare_fits", nr.compare_fits(fit, curved))


def interface():
    with warnings.catch_warnings(action="ignore", category=nr.DataWarning):
        return {
            *names_and_signatures(),
            *result_fields(),
            *labels_that_keywords_add(),
            *fit_members(),
        }


def recorded():
    return set(RECORD.read_text(encoding="utf-8").splitlines())


def test_the_interface_is_as_recorded():
    now, record = interface(), recorded()
    assert not record - now, f"Removed or changed: {sorted(record - now)}"
    assert not now - record, f"Not recorded yet: {sorted(now - record)}. {__doc__}"


def test_every_container_has_the_same_accessor():
    containers = FRAME["value"], FRAME["value"].to_xarray(), FRAME.to_xarray()
    assert {type(container.nr) for container in containers} == {type(FRAME.nr)}


@pytest.mark.parametrize("label", VIEWS)
def test_help_and_tab_completion(label):
    view = VIEWS[label]
    completions = rlcompleter.Completer({"view": view}).attr_matches("view.")
    assert completions == [f"view.{name}(" for name in public(view)]
    page = pydoc.render_doc(view, renderer=pydoc.plaintext)
    for name in public(view):
        assert re.search(rf"{name}\([\s|]*self", page)  # Python 3.13 folds long signatures.
        assert ">>>" in getattr(view, name).__doc__


def test_the_reference_has_every_method_and_export():
    page = (Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8")
    listed = {line.rpartition(".")[2].removesuffix("()") for line in page.splitlines()}
    assert listed >= {*public(FRAME.nr), *nr.__all__}


if __name__ == "__main__":
    RECORD.write_text("\n".join(sorted(recorded() | interface())) + "\n", encoding="utf-8")
