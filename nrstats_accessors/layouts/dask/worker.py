"""The options under which a Dask task runs, in whatever process."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, field

from nrstats_accessors.kernels.runtime.threads import single_threaded
from nrstats_accessors.options import chosen_result_limit, result_limit


@dataclass(frozen=True)
class WorkerOptions:
    """Made with the graph, and stored in it, since a worker knows nothing of `set_options`."""

    max_result_bytes: int | None = field(default_factory=chosen_result_limit)

    @contextlib.contextmanager
    def applied(self) -> Iterator[None]:
        with single_threaded(), result_limit(self.max_result_bytes):
            yield
