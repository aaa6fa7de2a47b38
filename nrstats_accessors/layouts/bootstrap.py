"""The bootstrap view, as the user described it."""

import hashlib
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from nrstats_accessors.engine.batch import Batch
from nrstats_accessors.engine.bootstrap.intervals import (
    ESTIMATES,
    INTERVALS,
    BootstrapInterval,
    of_estimates,
)
from nrstats_accessors.engine.bootstrap.resamples import Resamples
from nrstats_accessors.engine.cuts import Cut, Groups
from nrstats_accessors.engine.seeds import Seed, random_key
from nrstats_accessors.engine.statistic import Statistic
from nrstats_accessors.errors import (
    check_choice,
    check_integer,
    check_interval_level,
    check_resamples,
    warn,
)
from nrstats_accessors.layouts.repeats import NOT_WITH_SHARED_ROWS, Repeat

_USUAL_LEVEL = 0.95
_FEWEST_BLOCKS = 3
_REFUSALS = NOT_WITH_SHARED_ROWS | {
    "autocorrelation": (
        "A bootstrap sample breaks up the series, so autocorrelation cannot be estimated "
        "in it. Call the method on .nr itself."
    ),
    "cov": "cov ties the rows together, so they cannot be resampled one by one.",
    "cluster": (
        "The bootstrap would ignore cluster here. To draw whole clusters, pass it to the view "
        "alone, as in .nr.bootstrap(cluster=...). For sandwich errors, fit on .nr itself."
    ),
}
_NO_FIT = (
    "A fit takes no bootstrap interval from the view. Fit the data themselves, and then call "
    'fit.conf_int(method="bootstrap"), or method="bca". With clusters, leave interval out, and '
    "take quantiles of the fit's params."
)


@dataclass(frozen=True)
class Bootstrap(Repeat):
    """With an `interval`, the answer is what the resamples say, and not each of them."""

    count: int
    key: int
    block: int = 1
    interval: str | None = None
    level: float = _USUAL_LEVEL

    parts = "bootstrap samples"

    @classmethod
    def of(
        cls,
        n_resamples: object,
        seed: Seed,
        block: object,
        interval: str | None = None,
        level: float = _USUAL_LEVEL,
    ) -> "Bootstrap":
        block = 1 if block is None else check_integer("block", block, minimum=1)
        count = check_resamples(n_resamples, minimum=1 if interval is None else 2)
        if interval is None:
            if level != _USUAL_LEVEL:
                raise TypeError('level is that of an interval, so pass interval="bca" too.')
            return cls(count, random_key(seed), block)
        interval, level = check_choice("interval", interval, INTERVALS), check_interval_level(level)
        if round((count + 1) * (1 - level) / 2, 9) < 1:
            warn(
                f"{count} bootstrap samples cannot reach the tails of a {100 * level:.10g}% "
                "interval, so it will be too narrow. Raise n_resamples."
            )
        return cls(count, random_key(seed), block, interval, level)

    @property
    def labels(self) -> pd.Index:
        if self.interval is None:
            return pd.RangeIndex(self.count, name="resample")
        return pd.Index(ESTIMATES, name="estimate")

    @property
    def refusals(self) -> Mapping[str, str]:
        return _REFUSALS if self.interval is None else _REFUSALS | {"fit": _NO_FIT}

    def cut(self, groups: Groups, labels: pd.Index | None = None) -> Resamples:
        return self._resamples(groups, labels, stream=0)

    def cut_by_keys(self, second: Groups, first: Cut, labels: pd.Index) -> Resamples:
        return self._resamples(second, labels, stream=1)

    def cut_to_meet(self, rows: int, first: Cut) -> Resamples:
        return replace(self._resamples(Groups.single(rows), None, stream=1), per_group=first.count)

    def adapted(self, statistic: Statistic, batch: Batch) -> tuple[Statistic, Batch]:
        if self.interval is None:
            return statistic, batch
        return BootstrapInterval(statistic, self.interval, self.level), of_estimates(batch)

    def _resamples(self, groups: Groups, labels: pd.Index | None, stream: int) -> Resamples:
        longest = groups.sizes.max(initial=0)
        if self.block > 1 and 0 < longest <= self.block:
            raise ValueError(
                f"block ({self.block}) must be shorter than the data ({longest} rows), "
                "or every bootstrap sample would hold the same values."
            )
        if self.block > 1 and 0 < longest < _FEWEST_BLOCKS * self.block:
            warn(
                f"Blocks of {self.block} in {longest} rows make the bootstrap samples so alike "
                "that errors come out too small. Shorten block, or pass the method "
                "autocorrelation=."
            )
        keys = np.full(groups.count, self.key + stream, np.uint64)
        if labels is not None:
            # Seeding by label, not by place, gives a group the same resamples wherever it lies.
            keys ^= np.array([_stable_hash(label) for label in labels], np.uint64)
        return Resamples(groups, keys, self.count, self.block)


def _stable_hash(label: Hashable) -> int:
    return int.from_bytes(hashlib.blake2b(str(label).encode(), digest_size=8).digest(), "little")
