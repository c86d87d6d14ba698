"""An export's amendments: the roster's versions with who was in them, and changes to the plan."""

from dataclasses import dataclass

import numpy as np
from sqlalchemy import Connection

from core.cells import OUTSIDE
from core.tables import Ints, gather
from migrations import old_exports
from service.storage import amendments, blocks, versions
from service.storage.amendments import PlanAmendment
from service.storage.versions import Version
from service.studies.roster_versions import at_wave
from service.transfer.contents import Contents
from service.transfer.document import ExportedAmendment, StudyExport
from service.transfer.people import ImportedPeople
from service.transfer.values import require


@dataclass(frozen=True)
class Frame:
    """A superseded version's `cells`, and each person's row among them."""

    cells: Ints
    rows: Ints


@dataclass(frozen=True)
class History:
    versions: list[Version]
    frames: dict[int, Frame]
    amendments: list[PlanAmendment]

    def superseded(self, wave: int) -> Frame | None:
        """The people that a wave drew from, unless they are today's."""
        return self.frames.get(at_wave(self.versions, wave))

    def store(self, tx: Connection, study: int) -> None:
        for version in self.versions:
            versions.add(tx, study, version)
        for number, frame in self.frames.items():
            cell = blocks.pack("cell", gather(frame.cells, frame.rows, OUTSIDE))
            blocks.write(tx, study, blocks.of_version(number), "cell", cell)
        for amendment in self.amendments:
            amendments.add(tx, study, amendment)


def read(document: StudyExport, contents: Contents, everyone: ImportedPeople) -> History:
    found, frames = list[Version](), {}
    outside = {name for run, ids in contents.roster if run.cell < 0 for name in ids}
    require(contents.roster or not document.versions, "versions", "the study has no roster")
    ends = [each.after_wave for each in document.versions[1:]]
    for index, each in enumerate(document.versions):
        at, when = f"versions[{index}]", (each.after_wave, each.after_batch)
        follows = (found[-1].after_wave, found[-1].after_batch) <= when if found else when == (0, 0)
        in_order = each.number == index + 1 and follows and contents.has_moment(*when)
        require(in_order, at, "it is out of order")
        found.append(Version(**each.model_dump(exclude={"people"})))
        drew = contents.waves[each.after_wave : ends[index]] if index < len(ends) else []
        require(bool(drew) == bool(each.people), f"{at}.people", "they do not go with the waves")
        if each.people:
            rows = everyone.rows_in(each.people, True, f"{at}.people")
            drawn = everyone.find([i for *_, picks in drew for i in picks if i not in outside])
            had = (rows[drawn] >= 0).all()
            require(had, f"{at}.people", "a wave drew someone who is not among them")
            frames[each.number] = Frame(np.asarray(each.people.cells), rows)
    return History(found, frames, _plan_amendments(document, contents))


def _plan_amendments(document: StudyExport, contents: Contents) -> list[PlanAmendment]:
    given, last_batch = document.amendments, contents.entries[-1].batch if contents.entries else 0
    if given is None:
        given = [ExportedAmendment(**each) for each in old_exports.amendments(document)]
    for index, each in enumerate(given):
        at = f"amendments[{index}]"
        happened = each.after_wave <= len(contents.waves) and each.after_batch <= last_batch
        require(happened, at, "it follows a wave or a batch that the study does not have")
        require(each.before.keys() <= each.after.keys(), at, "it has a setting only in `before`")
        require((each.roster_version or 0) <= len(document.versions), at, "it has no such roster")
    return [PlanAmendment(**each.model_dump()) for each in given]
