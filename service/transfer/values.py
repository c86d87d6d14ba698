"""Stored cells and results in their exported form, and back.

A result was read once, when it came in. Nothing here looks at the study's calls, or at its
measure's unit, bounds or `log`, which may all have changed since.
"""

from typing import Any

from core.cells import cell_of, outside
from service.errors import InvalidInput
from service.storage.ledger import Reading
from service.storage.tables import FAILED
from service.studies.assays.base import LevelValue
from service.studies.study import Study
from service.transfer.document import ExportedEntry, InGroup


class Values:
    def __init__(self, study: Study) -> None:
        self._study = study
        self._strata = {name: x for x, name in enumerate(study.names.strata or [None])}

    def group(self, cell: int) -> dict[str, Any]:
        named: dict[str, Any] = dict(
            zip(("stratum", "y", "t"), self._study.place(cell), strict=True)
        )
        return named | {"outside": True} if cell < 0 else named

    def cell(self, group: InGroup | ExportedEntry, at: str) -> int:
        if group.outside:
            is_withdrawal = isinstance(group, ExportedEntry) and group.kind == "withdrawal"
            require(
                self._study.row.has_roster or is_withdrawal,
                f"{at}.outside",
                "the study has no roster",
            )
            return outside(cell_of(0, group.y, group.t))
        require(group.stratum in self._strata, f"{at}.stratum", "the study has no such stratum")
        return cell_of(self._strata[group.stratum], group.y, group.t)

    def z(self, reading: Reading) -> LevelValue:
        return self._study.assay.value(reading)

    def reading(self, z: LevelValue, at: str) -> Reading:
        try:
            return Reading(FAILED) if z is None else self._study.assay.restored(z)
        except ValueError as error:
            raise damaged(at, error.args[0]) from None


def require(holds: object, field: str, cause: str) -> None:
    if not holds:
        raise damaged(field, cause)


def damaged(field: str, cause: str) -> InvalidInput:
    return InvalidInput.at(field, f"The export is damaged or was edited: {cause}.")
