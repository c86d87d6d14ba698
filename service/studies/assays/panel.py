"""A panel of markers. The ledger keeps a result as a pattern, with a character for each.

"01-" is the first level, the second, and a marker that failed. If all failed, so did the test.
A report may also have "?" for a marker that it does not mention, which is never stored.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from core.cohort.columns import Covariate
from core.tables import Floats, listing
from core.variables.panel import Panel
from core.variables.protocol import TestedVariable
from service import limits
from service.storage.ledger import Reading
from service.storage.tables import FAILED
from service.studies.assays.base import Assay, LevelValue, ModelSize

_FAILED, _UNSTATED = "-", "?"


class PanelAssay(Assay):
    in_parts = True

    def __init__(self, panel: Panel) -> None:
        self._panel, self._markers = panel, dict(zip(panel.names, panel.choices, strict=True))

    @property
    def listed(self) -> Sequence[str]:
        return ("tested",)

    def combined(self, parts: Sequence[Reading | None]) -> Reading:
        marks = {None: _UNSTATED, Reading(FAILED): _FAILED}
        return Reading(0, "".join(marks.get(p) or str(p and p.level) for p in parts))

    def merged(self, current: Reading | None, report: Reading, replaces: bool) -> Reading:
        """A marker that is not mentioned stays. So does one that fails, but in a correction."""
        if report.measure is None:
            return current if current and current.measure and not replaces else report
        before = (current and current.measure) or _FAILED * len(report.measure)
        stays = _UNSTATED if replaces else _UNSTATED + _FAILED
        pairs = zip(before, report.measure, strict=True)
        pattern = "".join(old if new in stays else new for old, new in pairs)
        return Reading(0, pattern) if pattern.strip(_FAILED) else Reading(FAILED)

    def conflict(self, current: Reading, new: Reading) -> str | None:
        old, now = self.value(current) or {}, self.value(new) or {}
        calls = [f"{name}={z}" for name, z in old.items() if z not in (None, now.get(name))]
        return listing(calls) or None

    def value(self, reading: Reading) -> dict[str, str | None] | None:
        if reading.measure is None:
            return None
        calls = zip(self._markers.items(), reading.measure, strict=True)
        return {name: None if at == _FAILED else own[int(at)] for (name, own), at in calls}

    def restored(self, z: LevelValue) -> Reading:
        if not isinstance(z, dict) or z.keys() != self._markers.keys():
            raise ValueError("it does not have each of the study's markers")
        if any(z[name] not in (None, *own) for name, own in self._markers.items()):
            raise ValueError("the study has no such level")
        calls = ((z[name], own) for name, own in self._markers.items())
        parts = [Reading(FAILED if call is None else own.index(call)) for call, own in calls]
        return self.merged(None, self.combined(parts), True)

    def text(self, reading: Reading) -> str:
        """As joint confounders' levels are named. A marker that failed is left out."""
        found = self.value(reading) or {}
        return ", ".join(f"{name}={level}" for name, level in found.items() if level is not None)

    def sheet(self, reading: Reading) -> Mapping[str | int, object]:
        return dict(enumerate((self.value(reading) or {}).values()))

    @property
    def columns(self) -> Sequence[str]:
        return self._panel.names

    def size(self, people: int) -> ModelSize:
        values, terms = self._panel.draws(people) + 1, sum(len(z) - 1 for z in self._panel.choices)
        by_stratum = 2 if self._panel.focus is None else limits.MARKER_LEVELS
        return ModelSize(values, by_stratum, values, values * terms)

    def modelled(self, results: Sequence[Reading]) -> tuple[TestedVariable, Floats]:
        marks = np.frombuffer("".join(each.measure or "" for each in results).encode(), np.uint8)
        marks = marks.reshape(len(results), len(self._markers)).T
        z = np.where(marks == ord(_FAILED), np.nan, marks.astype(np.float64) - ord("0"))
        return self._panel, z

    def described(self, results: Sequence[Reading]) -> list[Covariate]:
        rows = zip(self._markers.items(), self.modelled(results)[1], strict=True)
        return [Covariate(name, "adjust", "category", z, own) for (name, own), z in rows]
