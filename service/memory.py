"""The memory that a study of people takes, and whether this worker may have it.

docs/production.md gives the formula, and `python -m benchmarks.limits fits` tries it.
"""

import math
import sys
from contextlib import suppress
from pathlib import Path

from service import limits

# A worker at rest. It addresses far more than it holds, and each kind of cap counts its own.
_ADDRESSED, _RESIDENT = 450 * limits.MEBIBYTE, 150 * limits.MEBIBYTE
# The Cox models of the risks and of the hazard ratios hold their own arrays for each level,
# and the check of their hazards a set for each period and cause.
SURVIVAL_TIMES, COMPETING_TIMES = 3, 4.5
_CONTAINER_LIMITS = "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"


def per_person(columns: int, levels: float, indicators: int = 0) -> float:
    """Bytes at the peak of an estimate, a plan or a wave. A panel's draws count as levels."""
    return 300 + 25 * columns + 220 * levels + 8 * indicators


def spare() -> float:
    """The bytes that the process's own cap, or its container's, leaves for a fit."""
    caps = [math.inf]
    if sys.platform != "win32":
        import resource

        if (own := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            caps.append(own - _ADDRESSED)
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            caps.append(int(Path(path).read_text("ascii")) - _RESIDENT)
    return max(min(caps), 0)
