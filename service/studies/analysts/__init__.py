"""The two ways to analyse a study. `Study.by_person` says which it is.

Each function reads what it needs in the caller's transaction, and returns the work to do once that
has ended.
"""

from collections.abc import Collection
from typing import Protocol

from core.tables import Ints
from service.analysis.plans import Plan
from service.studies.analysts import counts, people
from service.studies.analysts.common import Choice, Deferred, Described, Snapshot, Summary
from service.studies.schemas import EstimateQuery, HistoryPoint, StudyEstimate
from service.studies.study import Study


class Analyst(Protocol):
    def plan(self, now: Snapshot, predict: bool) -> Deferred[Plan]: ...

    def estimate(
        self, now: Snapshot, query: EstimateQuery, analysis: str | None = None
    ) -> Deferred[StudyEstimate]:
        """Of the study's own question, or of a further one."""

    def summary(self, now: Snapshot) -> Deferred[Summary] | None:
        """For a list of studies. None if it would take a fit."""

    def history(
        self, now: Snapshot, query: EstimateQuery, batches: Collection[int]
    ) -> Deferred[list[HistoryPoint]]: ...

    def affordable(self, study: Study) -> int:
        """How many points of history keep an answer to a few seconds."""

    def choose(self, now: Snapshot, size: int) -> Deferred[Choice]: ...

    def describe(
        self, now: Snapshot, who: Ints, cells: Ints, analysis: str | None
    ) -> Deferred[Described]:
        """For the analysis file. Without a roster, its rows have only `cells`."""


def of(study: Study, analysis: str | None = None) -> Analyst:
    return people if study.by_person or analysis is not None else counts
