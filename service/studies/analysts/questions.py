"""The questions that a study asks of its sample: its own, and any further ones."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
from sqlalchemy import Connection

from core.advice import figures
from core.advice.figures import Progress
from core.advice.targets import Target
from core.cells import outcome_of, treatment_of
from core.checks import draw
from core.cohort.roster import Roster
from core.design import Design
from core.diagnostics.flow import selected
from core.estimate import Estimate
from core.inference.analysis import Analysis
from core.learning import scores
from core.notices import Difference, Notice
from core.roles import ANALYSES
from core.sampling.elsewhere import is_design_weight
from core.steering import suitability
from core.steering.prospects import Prospects
from core.tables import Floats, Ints
from service.errors import Conflict, NotFound
from service.fields import Labels
from service.storage import analyses, blocks
from service.storage.analyses import AnalysisRow
from service.storage.ledger import Entry
from service.studies import roster_versions, tally
from service.studies.analysts.common import Snapshot, proxy_notices
from service.studies.analysts.learning import Learning, has_shape
from service.studies.analysts.records import Modelled, Records, standing
from service.studies.outcome import Outcome, selection_doubts
from service.studies.roster import RosterInfo, StoredRoster
from service.studies.schemas import EstimateQuery
from service.studies.study import Study
from service.studies.tally import Totals

NOT_FOUND = "The study has no analysis with this name."
# The study's doubts that are about its people and their samples, whatever is asked of them.
_OF_THE_SAMPLE = {"uneven_availability", "many_unavailable", "rows_left_out", "uneven_left_out"}
_OF_THE_SAMPLE |= {"uneven_withdrawal"}


def ask(now: Snapshot, query: EstimateQuery, name: str | None = None) -> "OwnQuestion":
    """It reads what is needed, and fits nothing yet."""
    if name is None:
        records = Records.read(now)
        return OwnQuestion(records, query, records.roster, blocks.ROSTER)
    row = find(now.tx, now.study, name)
    stored = StoredRoster.read(now.tx, now.study.row.key, RosterInfo(**row.roster), row.owner)
    return FurtherQuestion(Records.read(now), query, stored, row)


def find(tx: Connection, study: Study, name: str) -> AnalysisRow:
    if (row := analyses.listed(tx, study.row.key).get(name)) is None:
        raise NotFound(NOT_FOUND)
    require_roster(study)
    return row


def require_roster(study: Study) -> None:
    if not study.row.has_roster:
        raise Conflict("A further analysis is of people in the study's roster, and it has none.")


def labels_of(study: Study, row: AnalysisRow) -> Labels:
    return Labels(**row.labels, confounder=study.spec.labels.confounder)


class OwnQuestion:
    """A `batch` is that after which the sample is wanted, or None for now."""

    def __init__(
        self, records: Records, query: EstimateQuery, stored: StoredRoster, owner: str
    ) -> None:
        self.records, self.study, self.query = records, records.now.study, query
        self.stored, self.labels = stored, self.study.spec.labels
        # A time to an event has no other, whatever the study's own outcome has.
        usual = "regression" if stored.info.is_survival else self.study.spec.adjustment
        self.adjustment = query.adjustment or usual
        self._learning = Learning(records.now, stored, owner, self.adjustment)

    @property
    def members(self) -> Ints:
        """Its people, in the order of its models."""
        return self.records.members

    @property
    def modelled(self) -> Modelled:
        return self.records.cohort

    @property
    def design(self) -> Design:
        return self.study.design

    def roster(self) -> Roster:
        return self.stored.unpacked(len(self.records.index), self.members)

    def analysis(self, batch: int | None = None) -> Analysis:
        spec, (variable, sample) = self.study.spec, self.records.sample(batch)
        design = replace(
            self.design,
            adjustment=self.adjustment,
            estimator=self.query.estimator or self.design.estimator,
        )
        spec.kind.require_suited(design.adjustment, self.stored.info.outcome)
        people = self.modelled.people
        if self.adjustment == "learned" and (found := self.scores()) is not None:
            people = scores.adjusted_by(people, found)
        kind = ANALYSES[spec.role]
        return kind(kind.asking(people, variable, design, self._places), sample)

    def scores(self) -> Floats | None:
        if not has_shape(self.stored.info):
            return None
        return self._learning.scores(self.modelled.people, self.members, len(self.records.index))

    def shape_notices(self, standard_error: float | None = None) -> list[Notice]:
        """It goes by the treatment's effect on the roster's outcome. An exposure checks its own."""
        if not self.study.spec.has_treatment:
            return []
        shift, own = self._learning.shift(self.modelled.people), self.stored.info.outcome
        if len({(each or Outcome()).type for each in (own, self.study.spec.scale(own))}) > 1:
            return [Notice("covariate_shape.recorded")] * shift.matters(None)
        key = "covariate_shape.ask" if self.study.roster.is_survival else "covariate_shape"
        by, aside = Difference(shift.move), self.design.estimand != "ate"
        return [Notice(key, by=by, aside=aside)] if shift.matters(standard_error) else []

    def estimate(self, analysis: Analysis, batch: int | None = None) -> Estimate:
        entries, assay = self._entries(batch), self.study.assay
        doubts = [*self._doubts(analysis), *self.modelled.doubts, *assay.doubts(entries)]
        found = analysis.estimate(doubts)
        shape = self.shape_notices(found.effects.ate.standard_error if found.effects else None)
        found = (
            found.noting(shape) if self.design.estimand == "ate" else found.noting(remarks=shape)
        )
        found = assay.reported(found, [e.reading for e in standing(entries)])
        return self.study.spec.kind.reviewed(found)

    def advised(self, analysis: Analysis, found: Estimate) -> tuple[Estimate, Progress]:
        study, totals = self.study, self.records.now.totals
        progress = Prospects(analysis, found).progress(totals.spent, study.spec.budget)
        if self.records.superseded and not study.needs_people and study.spec.engine == "auto":
            found = found.noting(remarks=[Notice("now_by_person")])
        if progress.next_wave and not totals.tests.committed.any():
            found = found.noting(remarks=proxy_notices(study, analysis.design, progress.next_wave))
        return found, progress

    def totals(self, analysis: Analysis) -> Totals:
        return replace(
            self.records.now.totals, elsewhere=int(analysis.sample.tested_elsewhere.sum())
        )

    @property
    def _places(self) -> Ints | None:
        return None

    def _entries(self, batch: int | None) -> list[Entry]:
        return self.records.until(batch)

    def _doubts(self, analysis: Analysis) -> list[Notice]:
        state, by_cell = analysis.sample.state, analysis.people.by_cell
        found = self._losses(analysis)
        found += self._inherited({"uneven_withdrawal"})
        found += draw.notices(analysis.people, analysis.sample) if self.records.superseded else ()
        return tally.doubts(
            found, selected(by_cell(analysis.sample.undrawn), by_cell(~state.answered))
        )

    def _inherited(self, codes: set[str]) -> Iterator[Notice]:
        """Unlike the counts, the probabilities tell whether the draw decided who left."""
        for each in (each for each in self.records.now.totals.losses if each.code in codes):
            is_departure = each.code == "uneven_withdrawal"
            if not is_departure or draw.left_by_the_draw(self.records.record(None), each):
                yield each

    def _losses(self, analysis: Analysis) -> list[Notice]:
        info, sample, sizes = self.stored.info, analysis.sample, analysis.design.cohort.sizes
        found = list(tally.loss_doubts(info, sizes, _unavailable(analysis), analysis.tests))
        if sample.elsewhere:
            found += draw.of_design(analysis.people, sample.elsewhere)
        if info.outcome and "weight" in info.extras:
            weight = self.stored.values("weight", len(self.records.index))[self.members]
            if is_design_weight(weight, sample.undrawn | sample.tested_elsewhere):
                found.append(Notice("design_weight", column=info.outcome.weight_column))
        return found


class FurtherQuestion(OwnQuestion):
    """Another roster, for those of its people who are still in the cohort. It steers no wave."""

    def __init__(
        self, records: Records, query: EstimateQuery, stored: StoredRoster, row: AnalysisRow
    ) -> None:
        super().__init__(records, query, stored, row.owner)
        self.labels, self._at = labels_of(self.study, row), row.at

    @cached_property
    def members(self) -> Ints:
        listed = self.records.index.listed(self.stored.cell(len(self.records.index)))
        if not len(found := listed[self.records.places[listed] >= 0]):
            raise Conflict("Nobody in this analysis is in the study's roster any longer.")
        return found

    @property
    def modelled(self) -> Modelled:
        return self._arranged[0]

    @property
    def design(self) -> Design:
        return self._arranged[1]

    @cached_property
    def _arranged(self) -> tuple[Modelled, Design]:
        """Without what was said of the study's own outcome: its target, guesses and prevalence."""
        roster = self.roster()
        design = replace(
            self.study.design,
            cohort=roster.cohort(),
            names=replace(self.study.names, strata=tuple(roster.strata)),
            target=Target("full_cohort", 1.1),
            guess=None,
            proxy=None,
        )
        about = self.stored.info.outcome, self.study.spec.hazards
        first = self.records.drawn_elsewhere
        return Modelled.of(
            roster, *about, design.cohort, None, first and first.of(self._places)
        ), design

    def roster(self) -> Roster:
        """People keep their clusters, and the weight that undoes sampling by the outcome."""
        roster, cohort = super().roster(), self.records.cohort.people
        if cohort.cluster is not None and "cluster" not in roster.extras:
            cluster = cohort.cluster[self._places].astype(np.float64)
            roster = replace(roster, extras={**roster.extras, "cluster": cluster})
        if cohort.by_outcome and "weight" not in roster.extras:
            weight = cohort.weight[self._places]
            roster = replace(roster, extras={**roster.extras, "weight": weight / weight.mean()})
        return roster.without_unused() if self._removed else roster

    def advised(self, analysis: Analysis, found: Estimate) -> tuple[Estimate, Progress]:
        totals = self.records.now.totals
        remarks = suitability.remarks(analysis, found, int(totals.tests.revealed.sum()))
        progress = figures.for_further_question(totals.spent, totals.at_lab, self.study.spec.budget)
        return found.noting(remarks=[*remarks, *self._stale("outcome", outcome_of)]), progress

    def totals(self, analysis: Analysis) -> Totals:
        """The tests in its own groups. What is spent and left is the study's."""
        state = analysis.sample.state
        ordered = state.held & (state.answered | ~state.unavailable)
        return replace(
            super().totals(analysis),
            tests=analysis.tests,
            ordered=analysis.people.by_cell(ordered & ~analysis.sample.tested_elsewhere),
            unavailable=_unavailable(analysis),
        )

    @property
    def _places(self) -> Ints:
        return self.records.places[self.members]

    def _stale(self, role: str, of: Callable[[Ints], Ints]) -> Iterator[Notice]:
        """It may have the study's column from before a correction, if it differs as that would."""
        versions, size = self.records.versions, len(self.records.index)
        if not (counts := roster_versions.corrected_since(versions, self._at).get(role)):
            return
        own, now = (
            of(each.cell(size)[self.members]) for each in (self.stored, self.records.roster)
        )
        differ = int((own != now).sum())
        spared = size - 2 * max(counts) + sum(counts)  # at most: another may have undone some
        if 0 < differ <= sum(counts) and len(own) - differ <= spared:
            yield Notice("stale_analysis", role=role, people=differ)

    @property
    def _removed(self) -> int:
        return self.stored.info.size - len(self.members)

    def _entries(self, batch: int | None) -> list[Entry]:
        entries, touched = super()._entries(batch), self.records.touched
        own = np.isin([touched[str(each.sample_id)].person for each in entries], self.members)
        return [each for each, is_own in zip(entries, own, strict=True) if is_own]

    def _doubts(self, analysis: Analysis) -> list[Notice]:
        totals, found = self.records.now.totals, self._losses(analysis)
        found += selection_doubts(self.study.outcome, self.stored.info.outcome)
        found += [Notice("people_removed.analysis", people=self._removed)] * bool(self._removed)
        found += self._inherited(_OF_THE_SAMPLE - {each.code for each in found})
        found += draw.notices(analysis.people, analysis.sample)
        found += self._stale("treatment", treatment_of)
        undrawn = min(totals.selected, int(analysis.sample.undrawn.sum()))
        return [*suitability.doubts(analysis), *tally.doubts(found, undrawn)]


def _unavailable(analysis: Analysis) -> Floats:
    state = analysis.sample.state
    return analysis.people.by_cell(state.unavailable & ~state.answered)
