"""A panel's result as the ledger keeps it: the one level 0, and a character for each marker.

"01-" is the first level, the second, and a marker that failed. If all failed, so did the test.
A report may also have "?" for a marker that it does not mention, which is never stored.
"""

from collections.abc import Sequence

import numpy as np

from core.tables import Floats
from core.variables.panel import Panel
from service.storage.ledger import Reading
from service.storage.tables import FAILED

_FAILED, _UNSTATED = "-", "?"


def reported(parts: Sequence[int | None]) -> Reading:
    """From each marker's level, FAILED, or None where nothing is said of it."""
    marks = (_UNSTATED if p is None else _FAILED if p == FAILED else str(p) for p in parts)
    return Reading(0, "".join(marks))


def stored(parts: Sequence[int]) -> Reading:
    return corrected(None, reported(parts))


def corrected(current: Reading | None, report: Reading) -> Reading:
    """The report, with the markers that it does not mention left as they are."""
    if report.measure is None:
        return report
    before = (current and current.measure) or _FAILED * len(report.measure)
    pairs = zip(before, report.measure, strict=True)
    pattern = "".join(old if new == _UNSTATED else new for old, new in pairs)
    return Reading(0, pattern) if pattern.strip(_FAILED) else Reading(FAILED)


def filled(current: Reading | None, report: Reading) -> Reading:
    """Likewise, but a marker that fails this time also keeps its call."""
    if report.measure is None:
        return current if current and current.measure else report
    return corrected(current, Reading(0, report.measure.replace(_FAILED, _UNSTATED)))


def contradicted(panel: Panel, current: Reading, new: Reading) -> list[str]:
    """The current calls that the new result has otherwise."""
    old, now = value(panel, current) or {}, value(panel, new) or {}
    return [f"{name}={level}" for name, level in old.items() if level not in (None, now.get(name))]


def value(panel: Panel, reading: Reading) -> dict[str, str | None] | None:
    """As a result's `z`."""
    if reading.measure is None:
        return None
    markers = zip(panel.names, panel.choices, reading.measure, strict=True)
    return {name: None if at == _FAILED else levels[int(at)] for name, levels, at in markers}


def text(panel: Panel, reading: Reading) -> str:
    """As joint confounders' levels are named. A marker that failed is left out."""
    found = value(panel, reading) or {}
    return ", ".join(f"{name}={level}" for name, level in found.items() if level is not None)


def matrix(panel: Panel, readings: Sequence[Reading]) -> Floats:
    """Of shape (markers, results), with NaN where a marker failed."""
    marks = np.frombuffer("".join(each.measure or "" for each in readings).encode(), np.uint8)
    marks = marks.reshape(len(readings), len(panel.names)).T
    return np.where(marks == ord(_FAILED), np.nan, marks.astype(np.float64) - ord("0"))
