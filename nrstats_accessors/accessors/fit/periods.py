"""A period meant in months or years, but taken in days, would fit an alias in silence."""

from collections.abc import Iterable

import numpy as np

from nrstats_accessors.fitting.models.ready import Harmonic
from nrstats_accessors.layouts.inputs.operands import Operand
from nrstats_accessors.layouts.inputs.time import measured
from nrstats_accessors.layouts.inputs.values import is_lazy, time_kind
from nrstats_accessors.layouts.layout import Layout


def remark_on_short_periods(layout: Layout, x: Operand, basis: Iterable[object]) -> None:
    periods = [term.period for term in basis if isinstance(term, Harmonic)]
    if not periods or not time_kind(x.values) or is_lazy(x.values):
        return
    shortest = np.fmin.reduce(np.diff(np.unique(measured(x).numbers())), initial=np.nan)
    if min(periods) < 2 * shortest:
        layout.remark(
            f"The harmonics' period is taken as {min(periods):g} days, but the dates are at "
            f'least {shortest:g} days apart. Say what it counts, as in unit="year".'
        )
