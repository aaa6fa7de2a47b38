"""What a fit keeps of the data, and which of its members may therefore wait."""

import math

from nrstats_accessors.engine.batch import Batch
from nrstats_accessors.engine.decay import Decayed
from nrstats_accessors.engine.evaluate import bytes_per_problem
from nrstats_accessors.engine.statistic import Statistic
from nrstats_accessors.fitting.routes.line import EAGER_FIELDS, LineFitting
from nrstats_accessors.kernels.runtime import Array
from nrstats_accessors.layouts.inputs.values import (
    is_lazy,
)
from nrstats_accessors.layouts.layout import Layout
from nrstats_accessors.options import check_result_size
from nrstats_accessors.results.fit.deferred import DeferredFields

_MOST_VALUES_COPIED = 2**18


def may_defer(statistic: Statistic, batch: Batch) -> bool:
    """Lines in windows have far more numbers than the data, of which most calls read two."""
    (sample,) = batch.samples
    in_memory = not any(map(is_lazy, sample.columns.values()))
    is_line = isinstance(statistic, LineFitting | Decayed)
    return is_line and sample.cut.has_segment_for_each_row and in_memory


def deferred(layout: Layout, statistic: Statistic, batch: Batch) -> DeferredFields:
    check_result_size(math.prod(batch.shape) * bytes_per_problem(statistic))
    return DeferredFields(statistic, batch, layout.answer(statistic.only(EAGER_FIELDS), batch))


def protected(values: Array, always: bool = False) -> Array:
    """A copy, unless that would be large: the fit reads its data again for residuals."""
    if always:
        return values.copy(order="K")
    if is_lazy(values) or values.size > _MOST_VALUES_COPIED or 0 in values.strides[-1:]:
        return values
    return values.copy(order="K")
