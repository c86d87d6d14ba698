"""Stored cells and results in their exported form, and back.

A result was read once, when it came in. Nothing here looks at the study's calls, or at its
measure's unit, bounds or `log`, which may all have changed since.
"""

from collections.abc import Mapping
from typing import Any

from core.cells import cell_of, outside
from core.variables.panel import Panel
from service.errors import InvalidInput
from service.readers.numbers import LARGEST
from service.storage.ledger import Reading
from service.storage.tables import FAILED
from service.studies import patterns
from service.studies.study import LevelValue, Study
from service.transfer.document import ExportedEntry, InGroup


class Values:
    def __init__(self, study: Study) -> None:
        self._study = study
        self._strata = {name: x for x, name in enumerate(study.names.strata or [None])}
        self._levels = {_hashable(z): level for level, z in enumerate(study.values[:FAILED])}

    def group(self, cell: int) -> dict[str, Any]:
        named: dict[str, Any] = dict(
            zip(("stratum", "y", "t"), self._study.place(cell), strict=True)
        )
        return named | {"outside": True} if cell < 0 else named

    def cell(self, group: InGroup | ExportedEntry, at: str) -> int:
        if group.outside:
            require(self._study.row.has_roster, f"{at}.outside", "the study has no roster")
            return outside(cell_of(0, group.y, group.t))
        require(group.stratum in self._strata, f"{at}.stratum", "the study has no such stratum")
        return cell_of(self._strata[group.stratum], group.y, group.t)

    def z(self, reading: Reading) -> LevelValue:
        return self._study.value_of(reading)

    def reading(self, z: LevelValue, at: str) -> Reading:
        if z is None:
            return Reading(FAILED)
        if self._study.spec.measure:
            return Reading(0, _kept(str(z), at))
        if panel := self._study.panel:
            return _pattern(panel, z, at)
        require(_hashable(z) in self._levels, at, "the study has no such level")
        return Reading(self._levels[_hashable(z)])


def _hashable(z: LevelValue) -> object:
    return frozenset(z.items()) if isinstance(z, Mapping) else z


def _pattern(panel: Panel, z: LevelValue, at: str) -> Reading:
    calls = z if isinstance(z, dict) else {}
    require(calls.keys() == set(panel.names), at, "it does not have each of the study's markers")
    parts = []
    for name, levels in zip(panel.names, panel.choices, strict=True):
        require((call := calls[name]) in (None, *levels), at, "the study has no such level")
        parts.append(FAILED if call is None else levels.index(call))
    return patterns.stored(parts)


def _kept(text: str, at: str) -> str:
    sign = text[0] if text[0] in "<>" else ""
    try:
        value = float(text.removeprefix(sign))
    except ValueError:
        value = LARGEST
    require(abs(value) < LARGEST, at, "it is neither a number nor a detection limit")
    return f"{sign}{value!r}"


def require(holds: object, field: str, cause: str) -> None:
    if not holds:
        raise InvalidInput.at(field, f"The export is damaged or was edited: {cause}.")
