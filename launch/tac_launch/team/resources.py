"""What this machine allows us: in a container or a cluster's job, far less than it has.

Linux states its limits in control groups, of version 1, 2 or both, and the limit of every group
above ours binds too. A scheduler that uses none says in variables what it has granted. Whatever
cannot be read is taken for no limit.
"""

import math
import os
import resource
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

PROC = Path("/proc")
# Slurm, PBS Pro, Torque, Grid Engine and LSF.
_CORE_VARIABLES = (
    *("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE"),
    *("NCPUS", "PBS_NUM_PPN", "NSLOTS", "LSB_DJOB_NUMPROC"),
)
# The limit, the use, and the part of that use which the kernel can take back.
_MEMORY_FILES = (
    ("memory.max", "memory.current", ("active_file", "inactive_file")),
    (
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        ("total_active_file", "total_inactive_file"),
    ),
)


def process_limits(kind: int) -> tuple[int | None, int | None]:
    """The soft and the hard limit that `ulimit` sets, or None for no limit.

    Python reports "unlimited" as -1 or as a huge number, depending on its version and the system.
    """
    soft, hard = (
        None if limit < 0 or limit == resource.RLIM_INFINITY else limit
        for limit in resource.getrlimit(kind)
    )
    return soft, hard


def available_cores() -> int:
    """How many processes can compute at once. A quota of 1.5 cores gives 2."""
    affinity = getattr(os, "sched_getaffinity", None)  # macOS has none.
    limits = [len(affinity(0)) if affinity else os.cpu_count() or 1]
    limits += [cores for name in _CORE_VARIABLES if (cores := _count(os.environ.get(name, "")))]
    for group in _groups("cpu"):
        words = _text(group / "cpu.max").split() or [
            _text(group / f"cpu.cfs_{name}_us") for name in ("quota", "period")
        ]
        if (quota := _count(words[0])) and (period := _count(words[-1])):
            limits.append(math.ceil(quota / period))
    return min(limits)


def free_memory_bytes() -> int | None:
    """How much more we can use before something is killed for it. None if nothing says."""
    free = []
    if kibibytes := _table(PROC / "meminfo").get("MemAvailable:"):
        free.append(kibibytes * 2**10)
    if mebibytes := _count(os.environ.get("SLURM_MEM_PER_NODE", "")):
        free.append(mebibytes * 2**20)
    for group in _groups("memory"):
        for limit_file, use_file, caches in _MEMORY_FILES:
            if (limit := _count(_text(group / limit_file))) is not None:
                statistics = _table(group / "memory.stat")
                cached = sum(statistics.get(name, 0) for name in caches)
                free.append(limit - max(0, (_count(_text(group / use_file)) or 0) - cached))
    return max(0, min(free)) if free else None


def free_threads() -> int | None:
    """How many more threads may start, a process's first one included. None if nothing says."""
    free = [
        limit - (_count(_text(group / "pids.current")) or 0)
        for group in _groups("pids")
        if (limit := _count(_text(group / "pids.max"))) is not None
    ]
    allowed, _ = process_limits(resource.RLIMIT_NPROC)
    if allowed is not None and os.getuid() != 0:  # It does not bind root.
        free.append(allowed - _threads_of(os.getuid()))
    return max(0, min(free)) if free else None


def room_for(memory_bytes: int, threads: int) -> int | None:
    """How many more processes of this size fit. None if nothing says."""
    needs = ((free_memory_bytes(), memory_bytes), (free_threads(), threads))
    return min((free // each for free, each in needs if free is not None), default=None)


def free_address_bytes() -> int | None:
    """How far `ulimit -v` lets this process grow. None if it sets no limit."""
    limit, _ = process_limits(resource.RLIMIT_AS)
    used = _table(PROC / "self" / "status").get("VmSize:", 0) * 2**10
    return None if limit is None else max(0, limit - used)


def kills_for_memory() -> int:
    """How many processes the kernel has killed for lack of memory, in our group if it tells."""
    files = [
        group / name
        for group in _groups("memory")
        for name in ("memory.events", "memory.oom_control")
    ]
    tables = map(_table, [*files, PROC / "vmstat"])
    return next((table["oom_kill"] for table in tables if "oom_kill" in table), 0)


def offer_to_be_killed_first(pid: int) -> None:
    """When memory runs out, those who keep the results must be the last to go."""
    with suppress(OSError):
        (PROC / str(pid) / "oom_score_adj").write_text("1000")


def _threads_of(user: int) -> int:
    tables = (_table(status) for status in PROC.glob("[0-9]*/status"))
    return sum(table.get("Threads:", 1) for table in tables if table.get("Uid:") == user)


def _groups(controller: str) -> Iterator[Path]:
    """The folders of our control group and of those above it, as far as they are mounted."""
    ours = {}
    for line in _text(PROC / "self" / "cgroup").splitlines():
        controllers, _, path = line.partition(":")[2].partition(":")
        if not controllers or controller in controllers.split(","):
            ours["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    for line in _text(PROC / "self" / "mountinfo").splitlines():
        mount, system = (part.split() for part in line.partition(" - ")[::2])
        if len(mount) < 5 or not system or (group := ours.get(system[0])) is None:
            continue
        if system[0] == "cgroup2" or controller in system[-1].split(","):
            # A container's mount begins at the container's own group.
            root, point = mount[3:5]
            inner = group.relative_to(root) if group.is_relative_to(root) else PurePosixPath()
            yield from (Path(point, part) for part in (inner, *inner.parents))


def _text(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""


def _count(text: str) -> int | None:
    """None for "max" and "-1", which mean no limit, and for anything else but a count."""
    text = text.strip()
    return int(text) if text.isdecimal() and len(text) < 30 else None


def _table(path: Path) -> dict[str, int]:
    rows = (line.split() for line in _text(path).splitlines())
    return {row[0]: _count(row[1]) or 0 for row in rows if len(row) > 1}
