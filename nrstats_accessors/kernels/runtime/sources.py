"""A fingerprint of all the source that a kernel's compiled code depends on."""

import functools
import hashlib
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

_PACKAGE_FOLDER = Path(__file__).parents[2]
_COMPILER = Path(__file__).with_name("compiler.py")
# The module, and the names in or under it. Relative imports are refused by the linter.
_OWN_IMPORT = re.compile(
    r"^ *(?:from|import) nrstats_accessors([\w.]*)(?: import (\([^)]*|.*))?", re.MULTILINE
)


def fingerprint_of(function: Callable[..., Any]) -> bytes | None:
    """None where there are no sources, as in a frozen application.

    Take it at import: by the first call, an upgrade may have replaced the files.
    """
    try:
        return _fingerprint(function.__code__.co_filename)
    except OSError:
        return None


@functools.cache
def _fingerprint(filename: str) -> bytes:
    """Hash a module, the compiler, and all that they import from `kernels`, however indirectly."""
    sources = [Path(filename), _COMPILER]
    for source in sources:
        imported = _scanned(source)[1]
        sources += [found for found in imported if found not in sources and _is_kernels(found)]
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


@functools.cache
def _is_kernels(path: Path) -> bool:
    return path.is_relative_to(_PACKAGE_FOLDER / "kernels")
