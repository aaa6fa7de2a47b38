"""Comparing two fits to the same data."""

from nrstats_accessors.layouts.typing import Table
from nrstats_accessors.results.fit.fit import Fit
from nrstats_accessors.results.fit.likelihood import compare


def compare_fits(simple: Fit, full: Fit) -> Table:
    """Test whether a model's further parameters are needed.

    It is the F test if σ was estimated, and else the likelihood-ratio test. The p-value holds if
    `simple` is `full` with some parameters held or shared; the other fields hold for any pair.

    Parameters
    ----------
    simple, full : Fit
        Fits to the same y with the same errors. Problems are compared one by one or, if either
        fit has `shared` parameters, all together.

    Returns
    -------
    Result, DataFrame or Dataset
        ``statistic``, ``pvalue``, ``dof`` (the number of further parameters), ``delta_aic`` and
        ``delta_bic``. Each delta is full less simple, so a negative one favours `full`.

    Examples
    --------
    >>> y = pd.Series([0.1, 4.2, 7.9, 12.3, 15.8, 20.1], range(0, 12, 2))
    >>> round(float(nr.compare_fits(y.nr.fit_line(), y.nr.fit_poly(degree=2)).pvalue), 3)
    0.931
    """
    for name, fit in (("simple", simple), ("full", full)):
        if not isinstance(fit, Fit):
            raise TypeError(f"{name} must be a Fit, not {type(fit).__name__}.")
    return compare(simple._state, full._state)
