"""Fields of a fit that wait until they are read."""

from collections.abc import Iterator, Mapping
from typing import cast

from nrstats_accessors.engine.batch import Batch
from nrstats_accessors.engine.evaluate import evaluate
from nrstats_accessors.engine.mergeable import MergeableStatistic
from nrstats_accessors.engine.statistic import Statistic
from nrstats_accessors.kernels.runtime import Array


class DeferredFields(Mapping[str, Array]):
    """The `known` fields, and the rest from a batch whose rows nobody else can change.

    Reading one works out all of its pass. The call has already warned of any trouble.
    """

    def __init__(self, statistic: Statistic, batch: Batch, known: dict[str, Array]):
        self._statistic, self._batch, self._known = statistic, batch, known

    def __getitem__(self, name: str) -> Array:
        if name not in self._known and name in self:
            second = cast(MergeableStatistic, self._statistic.innermost).second_pass_fields
            alike = [n for n in self if n not in self._known and (n in second) == (name in second)]
            self._known = self._known | evaluate(self._statistic.only(alike), self._batch).fields
        return self._known[name]

    def __contains__(self, name: object) -> bool:
        return name in self._statistic.fields

    def __iter__(self) -> Iterator[str]:
        return iter(self._statistic.fields)

    def __len__(self) -> int:
        return len(self._statistic.fields)
