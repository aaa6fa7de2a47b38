import inspect

from nrstats_accessors.accessors.declarations import declaration_of
from nrstats_accessors.accessors.views import Methods

METHODS = {n: m for n, m in inspect.getmembers(Methods, inspect.isfunction) if n[0] != "_"}
OPERANDS = {"column", "x", "y", "first", "second", "between", "subject", "other", "sigma", "corr"}
OPERANDS |= {"sigma_x", "expected", "trials", "cov", "weights", "season", "given", "cluster"}


def test_the_operands_follow_from_the_annotations():
    for name, method in METHODS.items():
        declared = declaration_of(method)
        pairs = {"fit_curve": ("bins",), "proportions": ("trials",)}.get(name, ())
        assert set(declared.operands) >= OPERANDS & set(inspect.signature(method).parameters)
        assert declared.pairs == pairs
        assert not {"p0", "bounds", "fixed", "dim", "groups", "fields"} & set(declared.operands)
    assert "bins" not in declaration_of(Methods.histogram).operands


def test_so_do_the_methods_that_answer_row_by_row():
    found = {name for name, method in METHODS.items() if declaration_of(method).row_by_row}
    assert found >= {"savgol", "kalman", "whittaker", "lowess", "detrend"}
    assert found >= {"propagate", "adjust_pvalues"}
    assert not found & {"histogram", "posthoc", "moments", "fit_line"}
