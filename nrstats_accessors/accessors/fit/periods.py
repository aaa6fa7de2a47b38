"""A period meant in months or years, but taken in days, would fit an alias in silence."""

import numpy as np

from nrstats_accessors.engine.positions import Positions
from nrstats_accessors.fitting.models.base import Model
from nrstats_accessors.fitting.models.linear import Linear
from nrstats_accessors.fitting.models.ready import Harmonic
from nrstats_accessors.layouts.inputs.operands import Operand
from nrstats_accessors.layouts.inputs.values import is_lazy
from nrstats_accessors.layouts.layout import Layout


def remark_on_short_periods(layout: Layout, model: Model, days: Operand) -> None:
    basis = model.basis if isinstance(model, Linear) else None
    periods = [term.function.period for term in basis or () if isinstance(term.function, Harmonic)]
    if not periods or is_lazy(days.values):
        return
    positions = Positions.of(days.numbers())
    shortest = positions.instants.intervals.min(initial=np.inf) * positions.strides[0]
    if min(periods) < 2 * shortest:
        layout.remark(
            f"The harmonics' period is taken as {min(periods):g} days, but the dates are at "
            f'least {shortest:g} days apart. Say what it counts, as in unit="year".'
        )
