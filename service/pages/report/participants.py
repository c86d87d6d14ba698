"""The cohort and the tested as rows to describe, whichever way the study is analysed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from core.cells import group_of, outcome_of, stratum_of
from core.cohort.columns import Covariate
from core.tables import Bools, Floats, Ints, ratio
from service.pages.parts import wording
from service.storage.ledger import Reading
from service.studies.analysts.common import Snapshot
from service.studies.analysts.questions import OwnQuestion
from service.studies.analysts.records import standing
from service.studies.outcome import follow_up_of
from service.studies.study import Study


@dataclass(frozen=True)
class Rows:
    """Each stands for `count` people of one `cell`, who each have that `weight`."""

    cell: Ints
    count: Floats
    weight: Floats
    columns: Sequence[Covariate] = ()

    def of(self, who: Ints | Bools) -> Self:
        columns = [replace(each, values=each.values[who]) for each in self.columns]
        return type(self)(self.cell[who], self.count[who], self.weight[who], columns)

    @property
    def by_group(self) -> Floats:
        return np.bincount(group_of(self.cell), self.count * self.weight, minlength=4).astype(
            np.float64
        )


@dataclass(frozen=True)
class Participants:
    """The weights of the `tested` include the inverse of their inclusion probability."""

    cohort: Rows
    tested: Rows
    z: Sequence[Covariate]

    def calibrated(self, z: Covariate) -> Rows | None:
        """Those with a value of it, which is their first column, weighted up to each group.

        None if a group has nobody.
        """
        known = replace(self.tested, columns=[z, *self.tested.columns]).of(~np.isnan(z.values))
        wanted, seen = self.cohort.by_group, known.by_group
        if ((wanted > 0) & (seen == 0)).any():
            return None
        return replace(known, weight=known.weight * ratio(wanted, seen)[group_of(known.cell)])


def from_counts(now: Snapshot) -> Participants:
    study, revealed = now.study, now.totals.tests.revealed
    sizes, shares = study.design.cohort.sizes.ravel(), study.design.cohort.shares.ravel()
    cells, table = np.arange(len(sizes)), revealed.reshape(len(sizes), -1)
    cohort = Rows(cells, sizes, ratio(shares, sizes), _design_columns(study, cells))
    cell, level = np.nonzero(table)
    weight = ratio(shares, table.sum(axis=1))[cell]
    tested = replace(cohort.of(cell), count=table[cell, level], weight=weight)
    return Participants(cohort, tested, _described(study, [Reading(z) for z in level.tolist()]))


def by_person(question: OwnQuestion) -> Participants:
    study, analysis, roster = question.study, question.analysis(), question.roster()
    everyone, own = analysis.people, roster.covariates
    columns = _design_columns(study, everyone.cell)
    if study.outcome and study.outcome.type == "continuous":
        columns[-1] = Covariate(
            str(study.outcome.column), "adjust", "number", everyone.outcome.values
        )
    if study.outcome and (followed := follow_up_of(study.outcome, roster.extras)):
        name = f"Follow-up to the horizon, {study.outcome.column}"
        columns.append(Covariate(name, "adjust", "number", followed.time))
        for name, who in (("Competing event", followed.cause == 2), ("Censored", followed.lost)):
            columns += [_yes_or_no(name, who)] if who.any() else []
    cohort = Rows(everyone.cell, np.ones(len(everyone)), everyone.weight, [*own, *columns])
    results = standing(question.records.entries)
    who = question.records.places_of([str(each.sample_id) for each in results])
    weight = everyone.weight[who] / analysis.sample.results.probability[who]
    tested = replace(cohort.of(who), weight=weight)
    return Participants(cohort, tested, _described(study, [each.reading for each in results]))


def _design_columns(study: Study, cell: Ints) -> list[Covariate]:
    """The strata if there are any, and then the outcome."""
    strata = Covariate(
        "Stratum", "adjust", "category", stratum_of(cell).astype(np.float64), study.names.strata
    )
    name = wording.outcome_name(study.spec.labels, study.outcome)
    outcome = _yes_or_no(
        f"With {name}" + ", as recorded" * (study.spec.role == "outcome"), outcome_of(cell) == 1
    )
    return [strata, outcome] if study.names.strata else [outcome]


def _yes_or_no(name: str, yes: Bools) -> Covariate:
    """A category without names has one row in a table."""
    return Covariate(name, "adjust", "category", yes.astype(np.float64))


def _described(study: Study, results: list[Reading]) -> list[Covariate]:
    usual = study.spec.tested_name or "Result"
    return [replace(each, name=each.name or usual) for each in study.assay.described(results)]
