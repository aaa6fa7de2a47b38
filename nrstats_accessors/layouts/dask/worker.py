"""The options under which a Dask task runs, in whatever process."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, field

from nrstats_accessors.kernels.runtime.threads import single_threaded
from nrstats_accessors.options import (
    always_compiles,
    chosen_result_limit,
    compiling_first,
    result_limit,
)


@dataclass(frozen=True)
class WorkerOptions:
    """Made with the graph, and stored in it, since a worker knows nothing of `set_options`."""

    max_result_bytes: int | None = field(default_factory=chosen_result_limit)
    compiles_first: bool = field(default_factory=always_compiles)

    @contextlib.contextmanager
    def applied(self) -> Iterator[None]:
        with (
            single_threaded(),
            result_limit(self.max_result_bytes),
            compiling_first(self.compiles_first),
        ):
            yield
