"""A statistic of two series, once for each shift of the second."""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from nrstats_accessors.engine.batch import Batch, Sample
from nrstats_accessors.engine.evaluate import BatchAnswer, Composite, evaluate
from nrstats_accessors.engine.statistic import Field, Wrapper


def lagged_column(lag: Hashable) -> str:
    return f"y at lag {lag}"


@dataclass(frozen=True)
class Lagged(Wrapper, Composite):
    """The sample has a `lagged_column` for each lag in place of "y". Each drops its own gaps."""

    lags: tuple[Hashable, ...]

    @property
    def fields(self) -> Mapping[str, Field]:
        return {name: replace(field, axes=("lag",)) for name, field in self.inner.fields.items()}

    @property
    def axes(self) -> Mapping[str, Sequence[Hashable]]:
        return {"lag": self.lags}

    def evaluate(self, batch: Batch) -> BatchAnswer:
        (sample,) = batch.samples
        names = [lagged_column(lag) for lag in self.lags]
        common = {name: column for name, column in sample.columns.items() if name not in names}
        samples = (Sample(common | {"y": sample.columns[name]}, sample.cut) for name in names)
        answers = [evaluate(self.inner, replace(batch, samples=(one,))) for one in samples]
        fields = {name: np.stack([a.fields[name] for a in answers], -1) for name in self.outputs}
        troubles = sum((answer.troubles for answer in answers), Counter[str]())
        return BatchAnswer(fields, troubles, sum(answer.problems for answer in answers))
