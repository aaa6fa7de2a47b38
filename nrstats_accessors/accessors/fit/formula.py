"""A linear fit whose variables and terms a formula gives."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nrstats_accessors.accessors.fit.call import FitCall, FitData
from nrstats_accessors.accessors.fit.keywords import FitKeywords
from nrstats_accessors.errors import listing
from nrstats_accessors.fitting.models.linear import Linear
from nrstats_accessors.fitting.points import predictor_names, x_error_names
from nrstats_accessors.kernels.runtime import Array
from nrstats_accessors.layouts.formulas.design import Design, Levels, complete_rows, made_up_rows
from nrstats_accessors.layouts.formulas.parsing import (
    as_data_name,
    factors_of,
    idle_powers,
    is_name,
    parse,
    variables_of,
)
from nrstats_accessors.layouts.inputs.indicators import level_codes
from nrstats_accessors.layouts.inputs.operands import Operand
from nrstats_accessors.layouts.inputs.values import is_lazy, unwrapped
from nrstats_accessors.layouts.layout import Layout
from nrstats_accessors.layouts.typing import Variable
from nrstats_accessors.results.fit.fit import Fit
from nrstats_accessors.results.fit.state import ONLY_VARIABLE, FitVariable


def is_formula(layout: Layout, x: Variable) -> bool:
    return isinstance(x, str) and "~" in x and not layout.knows(x)


class FormulaCall(FitCall):
    """The variables are aligned as any operands are. Only then do they become the design."""

    def __init__(self, layout: Layout, text: str, y: Variable, keywords: FitKeywords) -> None:
        self.layout, self._text = layout, text
        table = layout.view.table_of(layout.container)
        names = getattr(table, "columns", getattr(table, "data_vars", ()))
        self._sides = parse(text, [name for name in names if name not in layout.view.key_names])
        for base in idle_powers(text):
            layout.remark(
                f"In a formula, a power of {base} is only {base} again. For its square, write "
                f"I({base}**2)."
            )
        self._names = self._variables_of(self._sides.predictors)
        self._response: dict[str, Operand] = {}
        if self._sides.response:
            if y is not None:
                raise TypeError(
                    f"The formula {text!r} names its own y, so leave that argument out."
                )
            y = self._read_response()
        super().__init__(layout, self._names or None, y, keywords)
        for k, (name, x) in enumerate(zip(self._names, self.x, strict=False)):
            if levels := layout.levels(x):
                self._categorical[k] = FitVariable(name, None, levels=levels, coded=True)

    def _variables_of(self, terms: Any) -> list[str]:
        return variables_of(factors_of(terms), lambda name: self.layout.knows(as_data_name(name)))

    def _read_response(self) -> Variable:
        """The names of the columns to fit, or that of the first which an expression reads."""
        terms = self._sides.response
        names = self._variables_of(terms)
        operands = {name: self._predictor(name) for name in names}
        if all(len(term.factors) == 1 and is_name(term.factors[0]) for term in terms):
            return names if len(names) > 1 else names[0]
        if len(terms) > 1 or not names:
            raise ValueError(
                f"The left side of {self._text!r} must be one expression of the variables, or a "
                "sum of names. Put arithmetic inside I(...)."
            )
        self._response = operands
        return names[0]

    def _predictor(self, given: Any) -> Operand:
        try:
            return self.layout.operand(as_data_name(given), "formula")
        except KeyError as error:
            hint = error.args[0].partition(" is no ")[2]
            raise KeyError(f"The formula names {given!r}, which is no {hint}") from None

    def _default_x(self, *others: Operand) -> Operand:
        return self.layout.auxiliary(0, "x")  # A constant alone needs none.

    def _response_roles(self) -> dict[str, Operand]:
        if not self._response:
            return super()._response_roles()
        self._response_levels = {n: self.layout.levels(op) for n, op in self._response.items()}
        operands = [
            y.with_values(level_codes(y.values, levels, str(y)) if levels else y.values)
            for y, levels in zip(
                self._response.values(), self._response_levels.values(), strict=True
            )
        ]
        return dict(zip(predictor_names(len(operands), "y"), operands, strict=True))

    def fit_formula(self, rcond: float | None) -> Fit:
        data = self.data()
        if self._response:
            self._evaluate_response(data)
        if not self._names:
            constant = ("intercept",) if self._sides.predictors else ()
            return self.fit(Linear(constant), data=data, rcond=rcond)
        sample = data.arranged.batch.samples[0]
        columns = dict(sample.columns)
        variables = [columns.pop(role) for role in predictor_names(len(self._names))]
        data.x = [replace(x, name=name) for x, name in zip(data.x, self._names, strict=True)]
        levels = {name: x.levels for name, x in zip(self._names, data.x, strict=True)}
        data.design, made = self._designed("predictors", levels, variables, columns["y"])
        names = data.design.column_names
        if not names:
            raise ValueError(f"The terms of {self._text!r} give no column to fit.")
        columns |= dict(zip(predictor_names(len(made)), made, strict=True))
        if errors := [columns.pop(role) for role in x_error_names(columns)]:
            columns |= self._errors_of_columns(data.design, errors)
        if len(variables) == 1 and not data.x[0].levels and list(names) != self._names:
            columns[ONLY_VARIABLE] = variables[0]
        sample.columns = columns
        intercept = data.design.has_intercept
        model = Linear(("intercept",) * intercept + names, intercept, len(names))
        return self.fit(model, data=data, rcond=rcond)

    def _evaluate_response(self, data: FitData) -> None:
        sample, labels = data.arranged.batch.samples[0], data.arranged.labels
        columns = dict(sample.columns)
        variables = [columns.pop(role) for role in predictor_names(len(self._response), "y")]
        design, made = self._designed("response", self._response_levels, variables)
        if len(made) != 1:
            raise ValueError(f"The left side of {self._text!r} gives {listing(design.names)}.")
        sample.columns = {"y": made[0], **columns}
        data.y = FitVariable(design.names[0], None)
        data.arranged.labels = replace(labels, name=design.names[0], attrs={})  # type: ignore[type-var]

    def _designed(
        self, side: str, levels: Levels, variables: Sequence[Array], y: Array | None = None
    ) -> tuple[Design, list[Array]]:
        """One side's design, and its columns."""
        terms, text, remark = getattr(self._sides, side), self._text, self.layout.remark
        variables = [unwrapped(values) for values in variables]
        if self.layout.is_partial or any(map(is_lazy, variables)):
            design, _ = Design.learn(text, side, terms, self._with_booleans(made_up_rows(levels)))
            if design.has_learnt or not design.is_pointwise:
                raise TypeError(
                    f"The terms of {text!r} depend on all the values of {listing(levels)}, which "
                    "lie in chunks. Load those with .compute() first, or put the terms in columns."
                )
            return design, design.columns(variables, remark)
        table = self._with_booleans(complete_rows(levels, variables))
        if y is not None and not is_lazy(y) and any(map(len, levels.values())):
            table = _without_unfitted_levels(table, variables, y)
        if table.empty:
            raise ValueError(f"No row has a value for each of {listing(levels)}.")
        design, matrix = Design.learn(text, side, terms, table)
        if design.depends_on_order:
            raise ValueError(
                f"A term of {text!r} looks at neighbouring rows, which may lie across a gap or in "
                "another group. Put it in a column first, as with .shift()."
            )
        return design, list(design.laid_out(matrix, len(table), variables, remark))

    def _with_booleans(self, table: pd.DataFrame) -> pd.DataFrame:
        """Those that have gaps have become floats on the way here."""
        for name, x in zip(self._names, self.x, strict=False):
            if name in table and table[name].dtype.kind == "f" and _holds_booleans(x):
                table[name] = table[name] > 0.5
        return table

    def _errors_of_columns(self, design: Design, errors: Sequence[Array]) -> dict[str, Array]:
        by_name = dict(zip(self._names, errors, strict=True))
        for name, given in zip(self._names, self._x_errors, strict=True):
            if not (np.array_equal(given.values, 0) or design.enters_only_as_itself(name)):
                raise TypeError(
                    f"sigma_x needs {name!r} to be a term by itself, and part of no other. For "
                    "any function of an uncertain x, use fit_curve."
                )
        none = np.broadcast_to(0.0, errors[0].shape)
        each = [by_name.get(name, none) for name in design.column_names]
        return dict(zip(predictor_names(len(each), "sigma_x"), each, strict=True))


def _without_unfitted_levels(
    table: pd.DataFrame, variables: Sequence[Array], y: Array
) -> pd.DataFrame:
    """A level whose y are all missing gets no term, which nothing could determine."""
    shape = np.broadcast_shapes(*(values.shape for values in variables))
    lanes = tuple(axis for axis, length in enumerate(shape[:-1]) if length == 1)
    has_y = np.broadcast_to(~np.isnan(np.fmax.reduce(y, lanes, keepdims=True)), shape)
    has_y = has_y.reshape(-1)[table.index]
    if has_y.all() or not has_y.any():
        return table
    labels = table.select_dtypes("category")
    fitted = [column.isin(column[has_y].unique()) for _, column in labels.items()]
    return table[np.logical_and.reduce(fitted)]


def _holds_booleans(variable: Operand) -> bool:
    values = variable.values if variable.source is None else variable.source
    if values.dtype != object or is_lazy(variable.values):
        return bool(values.dtype.kind == "b")
    return pd.api.types.infer_dtype(np.ravel(values)) == "boolean"
