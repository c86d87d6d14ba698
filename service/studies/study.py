"""A stored study, loaded for a use case."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from sqlalchemy import Connection

from core.cells import OUTSIDE, cells_in, group_of, outcome_of, stratum_of, treatment_of
from core.design import Design
from core.notices import Group
from core.tables import Floats, Names
from service.errors import Conflict, NotFound
from service.storage import studies
from service.studies import assays
from service.studies.assays.base import Assay
from service.studies.outcome import Outcome
from service.studies.roster import RosterInfo
from service.studies.spec import StudySpec
from service.wording.voices import Sentence


@dataclass(frozen=True)
class Study:
    row: studies.StudyRow

    @cached_property
    def spec(self) -> StudySpec:
        return StudySpec.model_validate(self.row.spec)

    @cached_property
    def design(self) -> Design:
        if not self.spec.has_cohort:
            raise Conflict(f"The study has no cohort yet: PUT /v1/studies/{self.row.id}/cohort")
        design = self.spec.design(self.spec.policy)
        if self.row.has_roster and not self.roster.having("proxy"):
            design = replace(design, proxy=None)
        if weights := self.roster.weights:
            cohort = replace(design.cohort, weights=np.reshape(weights, (-1, 4)))
            return replace(design, cohort=cohort)
        return design

    @cached_property
    def roster(self) -> RosterInfo:
        """An empty one if the study has none."""
        return RosterInfo.model_validate(self.row.roster or {})

    @property
    def outcome(self) -> Outcome | None:
        return self.roster.outcome

    @property
    def needs_people(self) -> bool:
        """Whether counts could not answer its question, however its people were drawn."""
        roster = self.roster
        return bool(
            self.spec.needs_people or roster.columns or roster.extras or roster.drawn_elsewhere
        )

    @property
    def by_person(self) -> bool:
        """This rests on the settings and the data alone, and never on what they were before."""
        chosen = self.needs_people or self.spec.engine == "by_person"
        return self.row.has_roster and (chosen or not self.row.drawn_by_groups)

    @property
    def continuous(self) -> bool:
        return bool(self.scale and self.scale.type == "continuous")

    @property
    def scale(self) -> Outcome | None:
        """What the effect is on."""
        return self.spec.scale(self.outcome)

    @cached_property
    def names(self) -> Names:
        return self.spec.names()

    @cached_property
    def assay(self) -> Assay:
        return assays.of(self.spec)

    def place(self, cell: int) -> tuple[str | None, int, int]:
        return place_in(self.names, cell)

    def group(self, cell: int) -> Group:
        return Group(group_of(cell), self.place(cell)[0])

    def by_cell(self, figures: dict[int, int]) -> Floats:
        """Figures keyed by cell as an array of shape (strata, 4), without those outside."""
        table = np.zeros(cells_in(len(self.names.strata)) - OUTSIDE)
        table[list(figures)] = list(figures.values())
        return table.reshape(-1, 4)[:-1]


def place_in(names: Names, cell: int) -> tuple[str | None, int, int]:
    """A cell's stratum, y and t."""
    stratum = names.stratum(stratum_of(cell)) if cell >= 0 else None
    return stratum, outcome_of(cell), treatment_of(cell)


def load(tx: Connection, study_id: str, lock: bool = False) -> Study:
    row = studies.find(tx, study_id, lock)
    if row is None:
        raise NotFound(Sentence("There is no study with this id. {@list_studies} lists them."))
    return Study(row)


def load_open(tx: Connection, study_id: str, lock: bool = True) -> Study:
    """A study whose testing is about to change."""
    study = load(tx, study_id, lock)
    if study.row.archived:
        raise Conflict(Sentence("The study is archived. To go on with it, {@unarchive}."))
    return study
