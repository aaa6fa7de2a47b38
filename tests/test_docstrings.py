"""Shared descriptions reach every method that takes the parameter."""

import doctest
import inspect
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import nrstats_accessors as nr

METHODS = {
    f"{owner.__name__}.{name}": method
    for owner in (type(pd.Series([1.0]).nr), nr.Fit)
    for name, method in inspect.getmembers(owner, inspect.isfunction)
    if not name.startswith("_")
}


@pytest.mark.parametrize("name", METHODS)
def test_each_parameter_is_described_once(name):
    method = METHODS[name]
    section = re.search(r"Parameters\n-+\n((?:.+\n)+)", inspect.getdoc(method))
    headings = re.findall(r"^\**(\w.*?)(?: : .*)?$", section[1] if section else "", re.MULTILINE)
    described = [word for heading in headings for word in heading.split(", ")]
    _, *taken = inspect.signature(method).parameters
    assert sorted(described) == sorted(taken) or name in ("Fit.isel", "Accessor.rolling")


@pytest.mark.parametrize("name", METHODS)
def test_each_method_says_what_it_returns(name):
    assert "Any" not in str(inspect.signature(METHODS[name]).return_annotation)


@pytest.mark.parametrize("name", ["Calibration", "Diagnostics", "Fit", "Region", "Result"])
def test_the_examples_of_exported_classes(name):
    """They claim the package as their module, so pytest finds them in neither."""
    names = {"np": np, "pd": pd, "xr": xr, "nr": nr}
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    for test in doctest.DocTestFinder().find(getattr(nr, name), module=False, globs=names):
        runner.run(test)
    assert not runner.failures
