"""The periods of harmonics, in the fit's unit of time."""

from dataclasses import replace
from typing import cast

import numpy as np
import pandas as pd

from nrstats_accessors.engine.positions import Positions
from nrstats_accessors.fitting.models.base import Model
from nrstats_accessors.fitting.models.calling import BatchedFunction
from nrstats_accessors.fitting.models.linear import Linear
from nrstats_accessors.fitting.models.ready import Harmonic
from nrstats_accessors.layouts.inputs.operands import Operand
from nrstats_accessors.layouts.inputs.time import TimeScale
from nrstats_accessors.layouts.inputs.values import is_lazy
from nrstats_accessors.layouts.layout import Layout


def with_periods_measured(model: Model, time_scale: TimeScale | None) -> Model:
    """The model with a number for each period that is a time span."""
    if not isinstance(model, Linear) or not any(map(_span_of, model.basis or ())):
        return model
    if time_scale is None:
        raise TypeError("A period that is a time span needs an x of dates. Give it as a number.")

    def measured(term: BatchedFunction) -> BatchedFunction:
        if (span := _span_of(term)) is None:
            return term
        wave = cast(Harmonic, term.function)
        return replace(term, function=replace(wave, period=time_scale.length_of(span)))

    return replace(model, basis=tuple(map(measured, model.basis or ())))


def _span_of(term: BatchedFunction) -> pd.Timedelta | None:
    period = term.function.period if isinstance(term.function, Harmonic) else None
    return period if isinstance(period, pd.Timedelta) else None


def remark_on_short_periods(layout: Layout, model: Model, days: Operand) -> None:
    """A period meant in months or years, but taken in days, would fit an alias in silence."""
    basis = model.basis if isinstance(model, Linear) else None
    waves = [term.function for term in basis or () if isinstance(term.function, Harmonic)]
    periods = [cast(float, wave.period) for wave in waves]
    if not periods or is_lazy(days.values):
        return
    positions = Positions.of(days.numbers())
    shortest = positions.instants.intervals.min(initial=np.inf) * positions.strides[0]
    if min(periods) < 2 * shortest:
        layout.remark(
            f"The harmonics' period is taken as {min(periods):g} days, but the dates are at "
            f'least {shortest:g} days apart. Say what it counts, as in unit="year".'
        )
