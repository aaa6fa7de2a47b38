"""A disk cache for kernels that never fails and never serves stale code.

Numba's own cache misses edits to a callee in another file, raises on a damaged file or a
read-only install, and shares an index between processes that may race. Here each compiled
signature is one checksummed file, and any trouble with it only means compiling again.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import re
import sys
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import caching, serialize
from numba.core.runtime import rtsys

# Listeners add themselves: whatever this module imported would join every kernel's sources.
BEFORE_COMPILING: list[Callable[[], None]] = []

_PACKAGE_FOLDER = Path(__file__).parents[2]
# The module, and the names in or under it. Relative imports are refused by the linter.
_OWN_IMPORT = re.compile(
    r"^ *(?:from|import) nrstats_accessors([\w.]*)(?: import (\([^)]*|.*))?", re.MULTILINE
)
_CHECKSUM_BYTES = hashlib.sha256().digest_size


@functools.cache
def source_fingerprint(path: Path) -> bytes:
    """Hash a module together with all that it imports from the package, however indirectly."""
    sources = [path]
    for source in sources:
        sources += [found for found in _scanned(source)[1] if found not in sources]
    return hashlib.sha256(b"".join(_scanned(source)[0] for source in sources)).digest()


@functools.cache
def _scanned(path: Path) -> tuple[bytes, list[Path]]:
    """A file's hash, and the package's files that it imports."""
    source = path.read_bytes()
    imported = []
    for module, names in _OWN_IMPORT.findall(source.decode()):
        found = _file_of(_PACKAGE_FOLDER.joinpath(*module.split(".")))
        imported.append(found)
        if found is not None and found.name == "__init__.py":
            imported += [_file_of(found.parent / name) for name in re.findall(r"\w+", names)]
    return hashlib.sha256(source).digest(), [found for found in dict.fromkeys(imported) if found]


@functools.cache
def _file_of(module: Path) -> Path | None:
    return next(filter(Path.is_file, (module.with_suffix(".py"), module / "__init__.py")), None)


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

    def load(self, key: tuple[Any, ...]) -> Any:
        stored = self._path(key).read_bytes()
        checksum, payload = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
        return pickle.loads(payload) if checksum == self._checksum(payload) else None

    def save(self, key: tuple[Any, ...], compiled: Any) -> None:
        payload = serialize.dumps(compiled)
        draft = self._folder / f"{uuid.uuid4().hex}.tmp"
        try:
            draft.write_bytes(self._checksum(payload) + payload)
            os.replace(draft, self._path(key))
        finally:
            draft.unlink(missing_ok=True)


class KernelCache(caching.NullCache):
    """Touches the cache only when a kernel is first called, and shrugs off any failure."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        # Read the sources as they are imported: by the first call, an upgrade may have replaced
        # them. Without them, as in a frozen application, every use of the cache fails harmlessly.
        with contextlib.suppress(OSError):
            self._fingerprint = source_fingerprint(Path(function.__code__.co_filename))

    @functools.cached_property
    def _disk(self) -> Any:
        # Numba picks the folder: NUMBA_CACHE_DIR, __pycache__, then the user's cache.
        disk = caching.FunctionCache(self._function)
        disk._cache_file = _Store(disk.cache_path, self._function, self._fingerprint)
        return disk

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        with contextlib.suppress(Exception):
            # Numba's own loader first imports the whole compiler, which loading does not need.
            rtsys.initialize(target_context)
            if (compiled := self._disk._load_overload(signature, target_context)) is not None:
                return compiled
        for listener in BEFORE_COMPILING:
            with contextlib.suppress(Exception):
                listener()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(Exception):
            self._disk.save_overload(signature, compiled)
