"""Fitting lines, polynomials, linear models and curves."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Unpack, cast

from numpy.typing import ArrayLike

from nrstats_accessors import limits
from nrstats_accessors.accessors.base import AccessorBase
from nrstats_accessors.accessors.fit.call import FitCall
from nrstats_accessors.accessors.fit.formula import FormulaCall, is_formula
from nrstats_accessors.accessors.fit.keywords import FitKeywords, checked, with_fit_keywords
from nrstats_accessors.accessors.fit.parameters import (
    jacobian_of,
    label_of,
    model_parameters,
    names_in,
)
from nrstats_accessors.accessors.fit.settings import (
    Bounds,
    Start,
    bound_settings,
    split_starts,
    value_settings,
)
from nrstats_accessors.docstrings import FITS, documented
from nrstats_accessors.errors import check_choice, check_integer, check_number
from nrstats_accessors.fitting.models.bins import over_bins
from nrstats_accessors.fitting.models.calling import BatchedFunction
from nrstats_accessors.fitting.models.curve import Curve
from nrstats_accessors.fitting.models.linear import Legendre, Line, Linear, Powers
from nrstats_accessors.fitting.models.sums import SelfStartingModel
from nrstats_accessors.fitting.solvers.trust_region import METHODS
from nrstats_accessors.layouts.typing import Variable
from nrstats_accessors.results.fit.fit import Fit


@documented(FITS)
class Fits(AccessorBase):
    @with_fit_keywords
    def fit_line(
        self, x: Variable = None, y: Variable = None, **keywords: Unpack[FitKeywords]
    ) -> Fit:
        """Fit ``intercept + slope * x``.

        Returns
        -------
        Fit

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

    @with_fit_keywords
    def fit_poly(
        self,
        x: Variable = None,
        y: Variable = None,
        *,
        degree: int,
        basis: str = "power",
        **keywords: Unpack[FitKeywords],
    ) -> Fit:
        """Fit a polynomial, with coefficients ``c0``, ``c1``, ... from the lowest degree up.

        Parameters
        ----------
        degree : int
        basis : {"power", "legendre"}
            Legendre polynomials take x as it is, so scale it to lie between -1 and 1.

        Returns
        -------
        Fit

        Examples
        --------
        >>> y = pd.Series([2.4, 6.7, 27.8, 43.2, 80.7, 104.5], index=[2, 3, 5, 6, 8, 9])
        >>> y.nr.fit_poly(degree=2).params.round(3).to_dict()
        {'c0': -0.557, 'c1': -1.786, 'c2': 1.496}
        """
        form = (
            Powers if check_choice("basis", basis, ("power", "legendre")) == "power" else Legendre
        )
        names = tuple(
            f"c{power}" for power in range(check_integer("degree", degree, 0, limits.DEGREE) + 1)
        )
        call = self._fit_call(x, y, keywords)
        call.single_predictor("fit_poly")
        return call.fit(form(names))

    @with_fit_keywords
    def fit_linear(
        self,
        x: Variable = None,
        y: Variable = None,
        *,
        basis: Mapping[str, Callable[[Any], Any]] | None = None,
        intercept: bool = True,
        rcond: float | None = None,
        **keywords: Unpack[FitKeywords],
    ) -> Fit:
        """Fit a sum of predictors, of functions of x, or of the terms of a formula.

        In a list of predictors, a categorical or text one gets an indicator for each level but the
        first, named as in ``species[Gentoo]``.

        A formula is read by formulaic, which also names its terms, as in ``species[T.Gentoo]``.
        It can evaluate Python, so pass only formulas that you trust. It sees the object's own
        variables, ``np`` and formulaic's functions, and nothing else. Levels, centres and knots are
        found once, for all the groups or windows. A term may not look at neighbouring rows.

        Parameters
        ----------
        x : name, list, labelled object, array or formula, optional
            The predictors; by default the index or coordinate. In a formula such as
            ``"y ~ dose * arm"``, the left side may be left out, as `y` may.
        basis : mapping of names to functions, optional
            The terms. With a list of predictors, each function gets ``x[0]``, ``x[1]``, ...
        intercept : bool
            Whether to add a constant term.
        rcond : float, optional
            Combinations of terms whose singular value is below this share of the largest count
            as undetermined. By default, the number of points times the machine epsilon.

        Returns
        -------
        Fit

        Examples
        --------
        >>> df = pd.DataFrame({"u": [0, 1, 2, 3, 4], "v": [1, 0, 0, 2, 5]})
        >>> df["y"] = 1 + 2 * df.u - df.v
        >>> df.nr.fit_linear(["u", "v"], "y").params.round(6).to_dict()
        {'intercept': 1.0, 'u': 2.0, 'v': -1.0}
        >>> df.nr.fit_linear("y ~ u + I(2 * v)").params.round(6).to_dict()
        {'intercept': 1.0, 'u': 2.0, 'I(2 * v)': -0.5}
        """
        if rcond is not None and rcond != 0:
            rcond = check_number("rcond", rcond, above=0, below=1)
        keywords = checked(keywords)
        layout = self._layout(keywords.get("dim"))
        if is_formula(layout, x):
            if basis is not None:
                raise TypeError("Pass a formula or basis, not both: the formula gives the terms.")
            formula = str(x) + ("" if intercept else " - 1")
            return FormulaCall(layout, formula, y, keywords).fit_formula(rcond)
        call = FitCall(layout, x, y, keywords)
        terms = None
        if basis is None:
            names = call.linear_terms(bool(intercept))
        elif isinstance(basis, Mapping) and all(map(callable, basis.values())):
            names = list(basis)
            terms = tuple(
                BatchedFunction(f, f"basis[{name!r}]", call.listed).as_it_is_now(len(call.x), 0)
                for name, f in basis.items()
            )
        else:
            raise TypeError('basis must map names to functions of x, as in {"sin": np.sin}.')
        inputs = len(names) if terms is None else len(call.x)
        names = ["intercept", *names] if intercept else names
        return call.fit(Linear(tuple(names), bool(intercept), inputs, terms), rcond=rcond)

    @with_fit_keywords
    def fit_curve(
        self,
        model: Callable[..., Any],
        x: Variable = None,
        y: Variable = None,
        *,
        p0: Start | None = None,
        starts: int | Sequence[Start] | None = None,
        bounds: Bounds | None = None,
        bins: tuple[Variable, Variable] | ArrayLike | None = None,
        jac: Callable[..., Any] | None = None,
        method: str = "lm",
        **keywords: Unpack[FitKeywords],
    ) -> Fit:
        """Fit any function of x and of its parameters.

        Parameters
        ----------
        model : callable
            ``model(x, a, b, ...)``, a plain NumPy function, one of `nr.models` or a sum of them.
            With a list of predictors it gets ``x[0]``, ``x[1]``, ... An argument that is
            keyword-only, or whose default is no number, keeps its default unless `p0` names it.
        p0 : mapping, sequence or Fit, optional
            The start. Parameters that it leaves out start at their defaults, or else at 1, and
            are searched for if that leads to a doubtful fit. Each value is a number, or a
            labelled object with one for each problem. If x holds dates, it may be a date or a
            duration, as may a bound, a prior or a fixed value.
        starts : int or list, optional
            How many starts to try, of which all but the first are spread over the data's own
            scales; or a list of starts, each like `p0`. The best minimum wins.
        bounds : mapping or pair, optional
            ``{"a": (low, high)}``, with None for an open side; or ``(lows, highs)``.
        bins : pair of names or arrays, or array of edges, optional
            The left and right edges of a histogram's bins. The model is then a density, which is
            integrated over each bin.
        jac : callable, optional
            ``jac(x, a, b, ...)`` returns a list with the derivative for each parameter, or an
            array with a column for each. By default they are exact if the model can be recorded,
            and else come from differences.
        method : {"lm", "gauss-newton", "gradient"}
            Levenberg-Marquardt, or one of its two limits.

        Returns
        -------
        Fit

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
        p0, others, count = split_starts(p0, starts)
        by_name = p0, *others, bounds, keywords.get("fixed"), keywords.get("prior")
        named = names_in(*by_name, keywords.get("tied"), shared=keywords.get("shared"))
        plain, defaults = model_parameters(model, p0, named)
        names = tuple(defaults)
        if jac is not None and not callable(jac):
            raise TypeError(f"jac must be a function with the model's arguments, not {jac!r}.")
        if keywords.get("link") is not None:
            raise TypeError("link is for linear fits. A curve gives the expected count itself.")
        call = self._fit_call(x, y, keywords, bins=bins, jac=jac)
        ready = cast(SelfStartingModel, plain) if isinstance(model, SelfStartingModel) else None
        if ready and call.listed:
            raise TypeError(f"{ready!r} is a function of one x, but x lists several predictors.")
        function = BatchedFunction(plain, "model", call.listed)
        if bins is not None:
            function = over_bins(function.as_it_is_now(1, len(names)))
        curve = Curve(
            names,
            function.as_it_is_now(len(call.x), len(names)),
            label=label_of(model),
            jacobian=jac
            and BatchedFunction(jacobian_of(jac, names), "jac", call.listed, len(names)),
            guess=ready and ready.starts,
            inputs=len(call.x),
            defaults=tuple(defaults.values()),
            canonical=ready and ready.canonical,
            nonnegative=tuple(map(names.index, ready.nonnegative if ready else ())),
            unguessed=ready.unguessed if ready else (),
            check_x=ready and ready.check_x,
            binned=bins is not None,
        )
        positive = dict.fromkeys(ready.positive if ready else (), (0, None))
        settings = [
            *value_settings(p0, names, "p0"),
            *bound_settings(positive, names),
            *bound_settings(bounds, names),
        ]
        for k, other in enumerate(others):
            settings += value_settings(other, names, "starts", "other_starts", k)
        method = check_choice("method", method, METHODS)
        return call.fit(curve, settings, method=method, starts=count)

    def _fit_call(self, x: Variable, y: Variable, given: FitKeywords, **own: Any) -> FitCall:
        keywords = checked(given, [name for name, value in own.items() if value is not None])
        layout = self._layout(keywords.get("dim"))
        if is_formula(layout, x):
            raise TypeError(f"{x!r} is a formula, which only fit_linear takes.")
        return FitCall(layout, x, y, keywords, own.get("bins"))
