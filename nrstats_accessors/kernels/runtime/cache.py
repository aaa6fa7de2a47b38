"""A disk cache for kernels that never fails and never serves stale code.

Numba's own cache misses edits to a callee in another file, raises on a damaged file or a
read-only install, and shares an index between processes that may race. Here each compiled
signature is one checksummed file, and any trouble with it only means compiling again.
"""

import contextlib
import hashlib
import os
import pickle
import sys
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import caching, serialize
from numba.core.runtime import rtsys

_CHECKSUM_BYTES = hashlib.sha256().digest_size


class _Store:
    """The compiled signatures of one function, under the interface that Numba expects."""

    def __init__(self, folder: str, function: Callable[..., Any], fingerprint: bytes) -> None:
        self._folder = Path(folder)
        self._stem = f"{Path(function.__code__.co_filename).stem}.{function.__name__}"
        self._fingerprint = fingerprint

    def _path(self, key: tuple[Any, ...]) -> Path:
        signature, processor = key[:2]
        versions = (sys.version, numba.__version__, np.__version__)
        identity = repr((str(signature), processor, versions, numba.config.BOUNDSCHECK))
        digest = hashlib.sha256(identity.encode()).hexdigest()[:20]
        return self._folder / f"{self._stem}.{digest}.nbc"

    def _checksum(self, payload: bytes) -> bytes:
        return hashlib.sha256(self._fingerprint + payload).digest()

    def read(self, key: tuple[Any, ...]) -> bytes | None:
        """None if the file is damaged, or was compiled from other sources."""
        stored = self._path(key).read_bytes()
        checksum, payload = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
        return payload if checksum == self._checksum(payload) else None

    def load(self, key: tuple[Any, ...]) -> Any:
        payload = self.read(key)
        return None if payload is None else pickle.loads(payload)

    def save(self, key: tuple[Any, ...], compiled: Any) -> None:
        payload = serialize.dumps(compiled)
        draft = self._folder / f"{uuid.uuid4().hex}.tmp"
        try:
            draft.write_bytes(self._checksum(payload) + payload)
            os.replace(draft, self._path(key))
        finally:
            draft.unlink(missing_ok=True)


class KernelCache(caching.NullCache):
    """Takes the place of a dispatcher's own cache, and shrugs off any failure."""

    def __init__(self, function: Callable[..., Any], fingerprint: bytes) -> None:
        # Numba picks the folder: NUMBA_CACHE_DIR, __pycache__, then the user's cache.
        self._disk = caching.FunctionCache(function)
        self._store = _Store(self._disk.cache_path, function, fingerprint)
        self._disk._cache_file = self._store

    def holds(self, dispatcher: Any, arguments: tuple[Any, ...]) -> bool:
        """Whether there is code for the types of these arguments."""
        with contextlib.suppress(Exception):
            signature = tuple(map(dispatcher.typeof_pyval, arguments))
            key = self._disk._index_key(signature, dispatcher.targetctx.codegen())
            return self._store.read(key) is not None
        return False

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        with contextlib.suppress(Exception):
            # Numba's own loader first imports the whole compiler, which loading does not need.
            rtsys.initialize(target_context)
            return self._disk._load_overload(signature, target_context)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(Exception):
            self._disk.save_overload(signature, compiled)
