"""The columns that one side of a formula makes of its variables."""

import functools
import warnings
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, Self

import numpy as np
import pandas as pd

from nrstats_accessors.errors import import_extra, listing, warn
from nrstats_accessors.fitting.models.terms import Factor, Term
from nrstats_accessors.kernels.runtime import Array, Bools, Floats
from nrstats_accessors.layouts.formulas.parsing import (
    factors_of,
    formulaic,
    is_name,
    is_surely_pointwise,
    parse,
    variables_of,
)
from nrstats_accessors.layouts.inputs.values import is_lazy

# The levels of each variable, whose values number them from 0; none if it holds numbers.
Levels = Mapping[str, Sequence[Hashable]]

_INTERCEPT = "Intercept"
_ROWS_TRIED = 16
_CORRECTED = {"exp10": functools.partial(np.power, 10.0)}  # formulaic's own gives x ** 10.


@dataclass(frozen=True)
class Design:
    """The levels, centres and knots of its terms are those of the rows in its `table`.

    It holds nothing of formulaic's, so a stored one opens with any version: it is learnt again.
    `names` are those of the columns, with any "Intercept" first.
    """

    text: str
    side: str
    table: pd.DataFrame
    names: tuple[str, ...]

    @classmethod
    def learn(
        cls, text: str, side: str, terms: Any, table: pd.DataFrame
    ) -> tuple[Self, pd.DataFrame]:
        """The design of these complete rows, and their columns."""
        matrix = _materialised(terms, _with_levels_in_use(table), text)
        design = cls(text, side, table, tuple(matrix.model_spec.column_names))
        vars(design)["_spec"] = matrix.model_spec
        return design, matrix.__wrapped__

    @functools.cached_property
    def _spec(self) -> Any:
        terms = getattr(parse(self.text, self.table.columns), self.side)
        again, _ = self.learn(self.text, self.side, terms, self.table)
        if len(again.names) != len(self.names):
            raise RuntimeError(f"This formulaic gives {self.text!r} other terms. Fit again.")
        return again._spec

    @property
    def has_intercept(self) -> bool:
        return self.names[:1] == (_INTERCEPT,) and _INTERCEPT not in self.table

    @property
    def column_names(self) -> tuple[str, ...]:
        """Without the intercept, which needs no column."""
        return self.names[self.has_intercept :]

    @property
    def levels(self) -> Levels:
        return {name: getattr(dtype, "categories", ()) for name, dtype in self._dtypes.items()}

    @property
    def _dtypes(self) -> dict[str, Any]:
        return self.table.dtypes.to_dict()

    def columns(self, variables: Sequence[Array], remark: Callable[[str], None]) -> list[Array]:
        """Evaluate the terms on values that broadcast together. A row with a gap is NaN."""
        if not any(map(is_lazy, variables)):
            return list(self._stacked(*variables, remark=remark))
        dask_array = import_extra("dask.array", "dask")
        lazy = dask_array.broadcast_arrays(*variables)
        chunks = ((len(self.column_names),), *lazy[0].chunks)
        meta = np.empty((0,) * len(chunks))
        return list(
            dask_array.map_blocks(self._stacked, *lazy, new_axis=0, chunks=chunks, meta=meta)
        )

    def _stacked(self, *variables: Array, remark: Callable[[str], None] = warn) -> Floats:
        table = complete_rows(self.levels, variables)
        for name, levels in self._levels_in_use.items():
            table[name] = table[name].cat.set_categories(levels)
        for name, dtype in self._dtypes.items():
            if dtype == np.bool_ and table[name].isin([0, 1]).all():
                table[name] = table[name].astype(bool)  # As ~ and & need them.
        table = table.dropna()
        matrix = _materialised(self._spec, table, self.text) if len(table) else table
        return self.laid_out(matrix, len(table), variables, remark)

    def laid_out(
        self,
        matrix: pd.DataFrame,
        complete: int,
        variables: Sequence[Array],
        remark: Callable[[str], None],
    ) -> Floats:
        """The columns that were made of so many `complete` rows, each in the variables' shape."""
        if lost := complete - len(matrix):
            remark(
                f"The formula {self.text!r} gives NaN in {lost:,} of the rows that have no gap, "
                "as the logarithm of a negative number does. Those have no part in the result."
            )
        shape = np.broadcast_shapes(*(values.shape for values in variables))
        columns = np.full((len(self.column_names), *shape), np.nan)
        rows = slice(None) if len(matrix) == np.prod(shape) else matrix.index.to_numpy()
        made = list(matrix.items())[self.has_intercept :] if len(matrix) else []
        for column, (name, values) in zip(columns, made, strict=False):
            if values.dtype.kind not in "fiub":
                raise TypeError(f"The term {name} holds no numbers. For categories, use C({name}).")
            column.reshape(-1)[rows] = values
        return columns

    @functools.cached_property
    def _levels_in_use(self) -> Levels:
        table = _with_levels_in_use(self.table).select_dtypes("category")
        return {name: column.cat.categories for name, column in table.items()}

    @property
    def has_learnt(self) -> bool:
        """Whether its terms depend on the table, beyond the levels of its labels."""
        numeric = {name for name, levels in self.levels.items() if not len(levels)}
        categorised = self.variables_in(list(self._spec.factor_contrasts))
        return any(self._spec.transform_state.values()) or not numeric.isdisjoint(categorised)

    @functools.cached_property
    def is_pointwise(self) -> bool:
        """Whether a row's columns follow from that row alone, as those of x - x.mean() do not."""
        if all(map(is_surely_pointwise, factors_of(self._spec.formula))):
            return True
        rows = self._rows_to_try
        # A half of the rows may hold their least value too, but one row alone is its own least.
        parts = [rows[::-1][: len(rows) // 2 + 1], *(rows.loc[[row]] for row in _extremes(rows))]
        return all(self._agree(rows, part) for part in parts)

    @property
    def depends_on_order(self) -> bool:
        """Whether a term looks at the neighbouring rows, as a lag does."""
        return not (self.is_pointwise or self._agree(self._rows_to_try, self._rows_to_try[::-1]))

    @functools.cached_property
    def _rows_to_try(self) -> pd.DataFrame:
        count = min(len(self.table), _ROWS_TRIED)
        rows = np.random.default_rng(0).choice(len(self.table), count, replace=False)
        labels = dict.fromkeys([*self.table.index[rows], *_extremes(self.table)])
        return self.table.loc[list(labels)].astype(
            {name: pd.CategoricalDtype(levels) for name, levels in self._levels_in_use.items()}
        )

    def _agree(self, rows: pd.DataFrame, some: pd.DataFrame) -> bool:
        among, alone = (_materialised(self._spec, part, self.text) for part in (rows, some))
        among, alone = (m.reindex(some.index).to_numpy(np.float64) for m in (among, alone))
        least = 1e-12 * np.abs(among[np.isfinite(among)]).max(initial=0)
        return np.allclose(among, alone, 1e-9, least, equal_nan=True)

    def variables_in(self, factors: Sequence[Any]) -> list[str]:
        return variables_of(factors, self.table.columns.__contains__)

    def enters_only_as_itself(self, variable: str) -> bool:
        terms = [t for t in self._spec.terms if variable in self.variables_in(factors_of([t]))]
        return variable in self.names and len(terms) == 1

    def terms(self) -> tuple[Term, ...]:
        """With the intercept, as a term of no factors."""
        return tuple(
            Term(
                str(term),
                tuple(tuple(map(self._factor, product.factors)) for product in products),
            )
            for term, products, _ in self._spec.structure
        )

    def _factor(self, scoped: Any) -> Factor:
        factor = scoped.factor.factor
        if (contrasts := self._spec.factor_contrasts.get(factor)) is not None:
            coding = contrasts.get_coding_matrix(reduced_rank=scoped.reduced)
            return Factor(factor.expr, np.asarray(coding, np.float64), is_categorical=True)
        width = 1 if is_name(factor) else self._widths[factor.expr] - scoped.reduced
        if factor.expr in self._booleans:
            return Factor.of_levels(factor.expr, 2)
        return Factor.of_numbers(factor.expr + " reduced" * scoped.reduced, width)

    @functools.cached_property
    def _booleans(self) -> set[str]:
        """The factors that are true or false. formulaic codes them as numbers, with no levels."""
        factors = [
            f for f in factors_of(self._spec.formula) if f not in self._spec.factor_contrasts
        ]
        return {factor.expr for factor in factors if self._is_boolean(factor)}

    def _is_boolean(self, factor: Any) -> bool:
        if is_name(factor):
            return bool(self._dtypes[factor.expr] == np.bool_)
        rows, types = self._rows_to_try, formulaic().parser.types
        question = f"np.full({len(rows)}, np.asarray({factor.expr}).dtype == 'bool')"
        terms = formulaic().SimpleFormula(
            [types.Term([types.Factor(question, eval_method="python")])]
        )
        return bool(_materialised(terms, rows, self.text).to_numpy().any())

    @functools.cached_property
    def _widths(self) -> dict[str, int]:
        """How many columns each factor makes by itself, such as a spline's basis."""
        factors = factors_of(self._spec.formula)
        main_effects = {
            term.factors[0].expr: len(columns) + products[0].factors[0].reduced
            for term, products, columns in self._spec.structure
            if len(term.factors) == 1 and products and products[0].factors
        }
        if all(factor.expr in main_effects for factor in factors):
            return main_effects
        alone = formulaic().SimpleFormula([formulaic().parser.types.Term([f]) for f in factors])
        spec = self._spec.update(formula=alone, structure=None, ensure_full_rank=False)
        found = _materialised(spec, self._rows_to_try, self.text).model_spec.structure
        return {term.factors[0].expr: len(columns) for term, _, columns in found}


def complete_rows(levels: Levels, variables: Sequence[Array]) -> pd.DataFrame:
    """The variables as a table, without the rows that have a gap. Its index gives their places."""
    flat = [values.reshape(-1) for values in np.broadcast_arrays(*variables)]
    complete: Bools = ~functools.reduce(np.logical_or, map(np.isnan, flat))
    columns = {
        name: pd.Categorical.from_codes(values[complete].astype(np.int64), pd.Index(own))
        if len(own)
        else _as_formulaic_takes(values[complete])
        for (name, own), values in zip(levels.items(), flat, strict=True)
    }
    return pd.DataFrame(columns, np.flatnonzero(complete), copy=False)


def made_up_rows(levels: Levels) -> pd.DataFrame:
    """They stand in for data that are not at hand, and hold every level."""
    count = max(_ROWS_TRIED, *map(len, levels.values()))
    rng = np.random.default_rng(0)
    values = [
        np.arange(count) % len(own) if len(own) else rng.uniform(0.1, 0.9, count)
        for own in levels.values()
    ]
    return complete_rows(levels, values)


def _extremes(table: pd.DataFrame) -> list[Hashable]:
    """The labels of the rows in which a number is least or largest."""
    numbers = table.select_dtypes(exclude="category")
    return sorted(
        {row for _, column in numbers.items() for row in (column.idxmin(), column.idxmax())}
    )


def _as_formulaic_takes(numbers: Array) -> Array:
    """Integers name their levels as such, but narrow ones would overflow in a product."""
    return numbers.astype({"b": np.bool_, "i": np.int64}.get(numbers.dtype.kind, np.float64))


def _with_levels_in_use(table: pd.DataFrame) -> pd.DataFrame:
    table = table.copy(deep=False)
    for name, column in table.select_dtypes("category").items():
        in_use = np.bincount(column.cat.codes, minlength=len(column.cat.categories)) > 0
        if not in_use.all():
            table[name] = column.cat.set_categories(column.cat.categories[in_use])
    return table


def _materialised(terms: Any, table: pd.DataFrame, text: str) -> Any:
    """formulaic's matrix of a list of terms, or of their learnt form. It drops rows with a NaN."""
    errors, holders = formulaic().errors, _holders_of_dotted_names(table)
    data = table.drop(columns=list(holders), errors="ignore") if holders else table
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", errors.DataMismatchWarning)
            return terms.get_model_matrix(data, context=_CORRECTED | holders)
    except errors.DataMismatchWarning as warning:
        unknown = str(warning).partition("{")[2].rpartition("}")[0]
        raise ValueError(f"A category of {text!r} holds {unknown}, which is no level.") from None
    except (errors.FormulaicError, TypeError, ValueError) as error:
        raise ValueError(
            f"Cannot evaluate the formula {text!r} on {listing(table.columns)}. {error}"
        ) from None


def _holders_of_dotted_names(table: pd.DataFrame) -> dict[str, Any]:
    """Python reads ``C(time.month)`` as an attribute, so the first name must have that."""
    holders: dict[str, Any] = {}
    for name in table.columns:
        first, *path = name.split(".")
        if path:
            own = table[first].copy() if first in table else SimpleNamespace()
            holder = holders.setdefault(first, own)
            for step in path[:-1]:
                holder = vars(holder).setdefault(step, SimpleNamespace())
            vars(holder)[path[-1]] = table[name]
    return holders
