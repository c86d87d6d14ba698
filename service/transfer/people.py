"""The part of an export that only a study of people has: its columns and its waves' chances."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import isnan
from typing import Any

import numpy as np
from sqlalchemy import Connection

from core.people.columns import Covariate
from service.storage import people, samples
from service.studies.seating import Seated, Seating, require_within_limits, seat
from service.studies.study import Study
from service.transfer.contents import Contents, require
from service.transfer.document import ExportedColumn, StudyExport


@dataclass(frozen=True)
class ByPerson:
    seated: Seated
    chances: list[tuple[bool, bytes]]

    def store(self, tx: Connection, study: int) -> None:
        self.seated.store(tx, study)
        for number, chances in enumerate(self.chances, 1):
            people.add_chances(tx, study, number, *chances)


def write(tx: Connection, study: Study, document: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """Add to a document that has its roster and waves, and give its columns one by one."""
    key, runs = study.row.key, document["roster"]
    strata = {name: x for x, name in enumerate(study.names.strata)}
    ids = [sample_id for run in runs for sample_id in run["sample_ids"]]
    cells = [
        4 * strata.get(r["stratum"], 0) + 2 * r["y"] + r["t"] for r in runs for _ in r["sample_ids"]
    ]
    places = Seating.read(tx, study).places(ids, cells)
    described, packed = study.row.people or {}, people.read_columns(tx, key)
    extras = people.unpack_extras(described, packed)
    document["extras"] = {name: values[places].tolist() for name, values in extras.items()}
    for number, (by_cell, data) in people.read_chances(tx, key).items():
        wave, chances = document["waves"][number - 1], people.unpacked(data)
        wave |= (
            {"group_chances": chances.tolist()}
            if by_cell
            else {"chances": chances[places].tolist()}
        )
    return (
        {**vars(each), "values": [None if isnan(v) else v for v in each.values[places].tolist()]}
        for each in people.unpack(described, packed)
    )


def read(document: StudyExport, study: Study, contents: Contents) -> ByPerson | None:
    require(study.continuous == ("outcome" in document.extras), "extras", "they belie the outcome")
    if not (document.columns or document.extras or (study.spec.measure and study.spec.has_cohort)):
        plain = not any(wave.chances or wave.group_chances for wave in document.waves)
        require(plain, "waves", "they have chances, and the study has no columns")
        return None
    require(bool(contents.roster), "roster", "a study with covariates or a measure has one")
    ids = np.array([name for _, names in contents.roster for name in names], dtype=object)
    cells = np.repeat(
        [run.cell for run, _ in contents.roster], [len(n) for _, n in contents.roster]
    )
    covariates = [_covariate(c, len(ids), f"columns[{i}]") for i, c in enumerate(document.columns)]
    require_within_limits(study.spec, len(ids), covariates)
    extras = {name: np.array(values) for name, values in document.extras.items()}
    for name, values in extras.items():
        sound = len(values) == len(ids) and (name == "outcome" or values.min() > 0)
        require(sound, f"extras.{name}", "it does not have a possible value for each sample")
    seated = seat(document.seed, ids, samples.ranks(document.seed, ids), cells, covariates, extras)
    chances = []
    for index, wave in enumerate(document.waves):
        by_cell = wave.chances is None
        values = np.array((wave.group_chances if by_cell else wave.chances) or [])
        size = study.design.cohort.sizes.size if by_cell else len(ids)
        require(len(values) == size, f"waves[{index}]", "its chances do not match the roster")
        chances.append((by_cell, people.packed(values if by_cell else values[seated.order])))
    return ByPerson(seated, chances)


def _covariate(column: ExportedColumn, size: int, at: str) -> Covariate:
    values = np.array(column.values, dtype=np.float64)
    require(len(values) == size, at, "it does not have a value for each sample")
    known = values[~np.isnan(values)]
    coded = column.kind != "category" or np.isin(known, range(len(column.categories))).all()
    require(coded, at, "a value is not one of its categories")
    return Covariate(column.name, column.role, column.kind, values, column.categories)
