"""Fitting lines, polynomials, linear models and curves."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from ..errors import check_choice, check_integer, check_number
from ..fitting.calling import Caller
from ..fitting.forms import Curve, Legendre, Line, Linear, Powers
from ..fitting.nonlinear import MOST_ITERATIONS
from ..fitting.ready import ReadyModel
from ..results.fit import Fit
from .base import Family, Variable
from .fit_call import FitCall, Keywords
from .fit_settings import bound_settings, model_parameters, value_settings

Method = TypeVar("Method", bound=Callable[..., Fit])

_SHARED = """Other Parameters
----------------
sigma : number, name, labelled object or array, optional
    Known standard deviations of y. Errors are then absolute, and `q` is reported.
    Without any, errors come from the scatter and intervals use Student's t.
scale_errors : bool
    The given errors are only relative: rescale them so that χ² equals `dof`.
sigma_x : number, name, labelled object or array, optional
    Standard deviations of x; for dates, durations or numbers of `unit`s.
    Without `sigma`, y is exact.
cov : matrix, optional
    The full covariance of y.
noise : {"poisson", "binomial"}, optional
    y holds counts, and the model gives the expected count.
trials : number, name, labelled object or array, optional
    The number of trials behind each binomial count.
loss : {"absolute", "huber", "lorentzian", "andrews", "biweight"}, optional
    Make the fit robust to outliers.
tuning : float, optional
    The constant of the loss, in standard deviations.
fixed : mapping, optional
    Parameters to freeze, and their values.
prior : mapping or Fit, optional
    Gaussian priors, as ``{"a": (mean, std)}``, or an earlier fit to build on.
calibration : Fit or Calibration, optional
    Converts y, and `sigma`, from raw readings. Its uncertainty is the systematic error.
transform : callable, optional
    Fit this function of y, such as ``np.log``, with `sigma` carried through.
unit : {"second", "minute", "hour", "day", "year", "decade"}, optional
    How a date or duration in x is measured. By default in days.
origin : date or duration, optional
    Where such an x is zero. By default at its earliest value.
dim : name, optional
    On xarray, the dimension to fit along.

Returns
-------
Fit

Examples
"""


def _with_shared_keywords(method: Method) -> Method:
    """Spell out ``**keywords`` in a method's signature and docstring."""
    signature = inspect.signature(method)
    *own, _ = signature.parameters.values()
    shared = [
        p.replace(kind=p.KEYWORD_ONLY) for p in inspect.signature(Keywords).parameters.values()
    ]
    method.__signature__ = signature.replace(parameters=own + shared)  # type: ignore[attr-defined]
    method.__doc__ = inspect.cleandoc(method.__doc__ or "").replace("Examples\n", _SHARED)
    return method


class Fits(Family):
    @_with_shared_keywords
    def fit_line(self, x: Variable = None, y: Variable = None, **keywords: Any) -> Fit:
        """Fit ``intercept + slope * x``.

        Parameters
        ----------
        x : name, labelled object or array, optional
            By default the index or coordinate.
        y : name, labelled object or array, optional
            By default the object itself, or each other numeric column.

        Examples
        --------
        >>> y = pd.Series([0.1, 1.9, 4.1, 5.9], pd.date_range("2030-01-01", periods=4))
        >>> y.nr.fit_line()
        Straight-line fit
                   value  stderr
        intercept   0.06    0.11
        slope      1.960   0.057
        n = 4, dof = 2, residual_std = 0.1265, r2 = 0.9983
        Time is in days since 2030-01-01 00:00:00.
        Errors are estimated from the scatter.
        """
        call = self._fit_call(x, y, keywords)
        call.single_predictor("fit_line")
        return call.fit(Line())

    @_with_shared_keywords
    def fit_poly(
        self,
        x: Variable = None,
        y: Variable = None,
        *,
        degree: int,
        basis: str = "power",
        **keywords: Any,
    ) -> Fit:
        """Fit a polynomial, with coefficients ``c0``, ``c1``, ... from the lowest degree up.

        Parameters
        ----------
        x, y
            As for `fit_line`.
        degree : int
        basis : {"power", "legendre"}
            Legendre polynomials take x as it is, so scale it to lie between -1 and 1.

        Examples
        --------
        >>> y = pd.Series([2.4, 6.7, 27.8, 43.2, 80.7, 104.5], index=[2, 3, 5, 6, 8, 9])
        >>> y.nr.fit_poly(degree=2).params.round(3).to_dict()
        {'c0': -0.557, 'c1': -1.786, 'c2': 1.496}
        """
        form = (
            Powers if check_choice("basis", basis, ("power", "legendre")) == "power" else Legendre
        )
        names = tuple(f"c{power}" for power in range(check_integer("degree", degree) + 1))
        call = self._fit_call(x, y, keywords)
        call.single_predictor("fit_poly")
        return call.fit(form(names))

    @_with_shared_keywords
    def fit_linear(
        self,
        x: Variable = None,
        y: Variable = None,
        *,
        basis: Mapping[str, Callable[[Any], Any]] | None = None,
        intercept: bool = True,
        rcond: float | None = None,
        **keywords: Any,
    ) -> Fit:
        """Fit a sum of predictors, or of functions of x, each with a coefficient of its name.

        Parameters
        ----------
        x : operand or list of operands, optional
            By default the index or coordinate.
        y
            As for `fit_line`.
        basis : mapping of names to functions, optional
            The terms. With a list of predictors, each function gets ``x[0]``, ``x[1]``, ...
        intercept : bool
            Whether to add a constant term.
        rcond : float, optional
            Combinations of terms whose singular value is below this share of the largest count
            as undetermined. By default, the number of points times the machine epsilon.

        Examples
        --------
        >>> df = pd.DataFrame({"u": [0, 1, 2, 3, 4], "v": [1, 0, 0, 2, 5]})
        >>> df["y"] = 1 + 2 * df.u - df.v
        >>> df.nr.fit_linear(["u", "v"], "y").params.round(6).to_dict()
        {'intercept': 1.0, 'u': 2.0, 'v': -1.0}
        """
        call = self._fit_call(x, y, keywords)
        terms = None
        if basis is None:
            unnamed = [f"x{k}" for k in range(len(call.x))] if call.listed else ["x"]
            names = [
                u if p.name is None else str(p.name) for p, u in zip(call.x, unnamed, strict=True)
            ]
        elif isinstance(basis, Mapping) and all(map(callable, basis.values())):
            names = list(basis)
            terms = tuple(Caller(f, f"basis[{name!r}]", call.listed) for name, f in basis.items())
        else:
            raise TypeError('basis must map names to functions of x, as in {"sin": np.sin}.')
        if rcond is not None and rcond != 0:
            rcond = check_number("rcond", rcond, above=0, below=1)
        names = ["intercept", *names] if intercept else names
        return call.fit(Linear(tuple(names), bool(intercept), len(call.x), terms), rcond=rcond)

    @_with_shared_keywords
    def fit_curve(
        self,
        model: Callable[..., Any],
        x: Variable = None,
        y: Variable = None,
        *,
        p0: Any = None,
        bounds: Any = None,
        jac: Callable[..., Any] | None = None,
        method: str = "lm",
        **keywords: Any,
    ) -> Fit:
        """Fit any function of x and of its parameters.

        Parameters
        ----------
        model : callable
            ``model(x, a, b, ...)``, a plain NumPy function or one of `nr.models`. With a list
            of predictors it gets ``x[0]``, ``x[1]``, ...
        x, y
            As for `fit_linear`.
        p0 : mapping, sequence or Fit, optional
            The start. A parameter that it leaves out starts at its default, or else at 1.
            Each value is a number, or a labelled object with one for each problem.
        bounds : mapping or pair, optional
            ``{"a": (low, high)}``, with None for an open side; or ``(lows, highs)``.
        jac : callable, optional
            ``jac(x, a, b, ...)`` returns a list with the derivative for each parameter, or an
            array with a column for each. By default they come from differences.
        method : {"lm", "gauss-newton", "gradient"}
            Levenberg-Marquardt, or one of its two limits.

        Examples
        --------
        >>> counts = pd.Series([985, 622, 361, 230, 131, 85, 47, 33])
        >>> counts.nr.fit_curve(lambda t, n0, tau: n0 * np.exp(-t / tau), noise="poisson")
        Fit of model
             value  stderr
        n0     995      26
        tau  2.014   0.049
        n = 8, dof = 6, chi2 = 1.525, reduced_chi2 = 0.2542, q = 0.9578
        The counts are taken as Poisson.
        """
        names, defaults = model_parameters(model, p0)
        if jac is not None and not callable(jac):
            raise TypeError(f"jac must be a function with the model's arguments, not {jac!r}.")
        call = self._fit_call(x, y, keywords)
        ready = model if isinstance(model, ReadyModel) else None
        form = Curve(
            names,
            Caller(model, "model", call.listed),
            label=_label(model),
            jacobian=jac and Caller(jac, "jac", call.listed, len(names)),
            guess=ready and ready.guess,
            inputs=len(call.x),
            defaults=defaults,
        )
        positive = dict.fromkeys(ready.positive if ready else (), (0, None))
        settings = [
            *value_settings(p0, names, "p0"),
            *bound_settings(positive, names),
            *bound_settings(bounds, names),
        ]
        return call.fit(form, settings, method=check_choice("method", method, MOST_ITERATIONS))

    def _fit_call(self, x: Variable, y: Variable, given: Mapping[str, Any]) -> FitCall:
        keywords = Keywords.of(given)
        return FitCall(self._layout(keywords.dim), x, y, keywords)


def _label(model: Callable[..., Any]) -> str:
    name = repr(model) if isinstance(model, ReadyModel) else getattr(model, "__name__", "")
    return "model" if name in ("", "<lambda>") else name
