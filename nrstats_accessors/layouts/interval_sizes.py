"""Refusing an interval whose resamples are too many, though its limits would take little room."""

import math
from typing import cast

import numpy as np

from nrstats_accessors import limits
from nrstats_accessors.engine.batch import Batch
from nrstats_accessors.engine.bootstrap.intervals import BootstrapInterval, Estimates
from nrstats_accessors.engine.evaluate import bytes_per_problem
from nrstats_accessors.engine.statistic import Statistic
from nrstats_accessors.fitting.inference.refitting import Refits
from nrstats_accessors.options import OPTIONS, check_result_size

# A problem's resamples are gathered, joined, sorted and scaled before its limits are known.
_COPIES = 4


def check_interval_size(statistic: Statistic, batch: Batch) -> None:
    if isinstance(statistic, BootstrapInterval):
        cut = cast(Estimates, batch.samples[0].cut)
        problems = math.prod(batch.lanes) * cut.owners.size
        _check(problems, cut.resamples.per_group, bytes_per_problem(statistic))
    elif isinstance(statistic, Refits) and statistic.level is not None:
        params_and_chi2 = len(statistic.recipe.model.names) + 1
        _check(math.prod(batch.shape), statistic.count, params_and_chi2 * np.float64().itemsize)


def _check(problems: int, resamples: int, bytes_each: int) -> None:
    held_at_once = min(problems, OPTIONS.threads) * resamples
    check_result_size(_COPIES * held_at_once * bytes_each, "The resamples behind the intervals")
    if problems * resamples > limits.RESAMPLES_IN_ALL:
        raise ValueError(
            f"{resamples:,} resamples for each of {problems:,} problems are more than the limit "
            f"of {limits.RESAMPLES_IN_ALL:,} in all. Lower n_resamples."
        )
