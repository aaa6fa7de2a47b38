"""The cores and memory that this process may use, which a container may limit."""

import contextlib
import functools
import math
import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from nrstats_accessors.loading import undisturbed

_ASSUMED_MEMORY = 16 * 2**30


def usable_cores(root: Path = Path("/")) -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = [cores or 1]
    for folder in _cgroup_folders(root, "cpu"):
        match _positive_numbers(folder, "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us"):
            case [quota, period]:
                limits.append(math.ceil(quota / period))
    return min(limits)


def usable_memory(root: Path = Path("/")) -> int:
    limits = [_physical_memory()]
    for folder in _cgroup_folders(root, "memory"):
        limits += _positive_numbers(folder, "memory.max", "memory.limit_in_bytes")
    return min(limits)


def _physical_memory() -> int:
    with contextlib.suppress(AttributeError, OSError, ValueError):  # Windows has no sysconf.
        page_size, pages = os.sysconf("SC_PAGE_SIZE"), os.sysconf("SC_PHYS_PAGES")
        if page_size > 0 and pages > 0:  # Either is -1 where the system cannot tell.
            return page_size * pages
    return _ASSUMED_MEMORY


def _cgroup_folders(root: Path, controller: str) -> Iterator[Path]:
    """The process's control groups, of version 1 or 2, and their ancestors, whose limits bind too.

    A container often sees its own group mounted at the top, and none of the folders below it.
    """
    for line in _text(root / "proc/self/cgroup").splitlines():
        controllers, _, path = line.partition(":")[2].partition(":")
        if not controllers or controller in controllers.split(","):
            mount = root / "sys/fs/cgroup" / (controller if controllers else "")
            group = PurePosixPath(path.lstrip("/"))
            yield from (mount / folder for folder in (group, *group.parents))


def _positive_numbers(folder: Path, *names: str) -> list[int]:
    """The numbers in those of the files that exist, without the "max" or -1 of no limit."""
    words = " ".join(_text(folder / name) for name in names).split()
    return [int(word) for word in words if word.isdecimal() and int(word)]


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""


@functools.cache
def numpy_sorts_quickly() -> bool:
    """Whether NumPy sorts long arrays with vector instructions that this processor runs well.

    Zen 4 has the compressing stores that NumPy prefers, but they slow its sort tenfold.
    """
    with undisturbed(), contextlib.suppress(RuntimeError):
        import llvmlite.binding as llvm

        has_vectors = llvm.get_host_cpu_features().get("avx2", False)
        return has_vectors and llvm.get_host_cpu_name() != "znver4"
    return False
