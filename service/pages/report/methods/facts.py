"""What Methods is written from."""

from dataclasses import dataclass

from core.cohort.columns import Role
from service.analysis.estimates import Flow
from service.pages.report.survival import Observed
from service.storage.waves import WaveRow
from service.studies.protocol import StudyProtocol
from service.studies.schemas import StudyEstimate
from service.studies.study import Study


@dataclass(frozen=True)
class Facts:
    """`waves` are those that were not wholly cancelled."""

    study: Study
    estimate: StudyEstimate
    protocol: StudyProtocol
    waves: list[WaveRow]
    undrawn: int
    followed: Observed | None
    further_analyses: int
    has_genotypes: bool

    @property
    def flow(self) -> Flow:
        assert self.estimate.flow
        return self.estimate.flow

    @property
    def by_person(self) -> bool:
        return self.study.by_person

    @property
    def some_untested(self) -> bool:
        return self.flow.in_cohort is None or self.flow.tested < self.flow.in_cohort

    @property
    def competing(self) -> bool:
        return bool(self.followed and self.followed.competing)

    @property
    def stratified(self) -> bool:
        return len(self.study.names.strata) > 1

    def columns(self, role: Role) -> list[dict[str, str]]:
        return [dict(each) for each in self.study.roster.having(role)]
