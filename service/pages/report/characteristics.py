"""A report's descriptive tables: the people by arm, and what the tests found in each."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from pydantic import BaseModel

from core.cells import treatment_of
from core.cohort.columns import Covariate
from core.diagnostics.description import mean_and_deviation, standardised_difference
from core.tables import Floats
from service.pages.report import genotypes, participants
from service.pages.report.participants import Participants, Rows
from service.studies.analysts.common import Deferred, Snapshot
from service.studies.analysts.people import stored
from service.studies.analysts.questions import OwnQuestion, ask
from service.studies.schemas import EstimateQuery
from service.studies.study import Study

MOST_CATEGORIES = 12


class Entry(BaseModel):
    """Of one arm: a number's mean and deviation, or a category's people and their share."""

    people: float
    mean: float
    deviation: float


class Line(BaseModel):
    """Each pair is the untreated's and then the treated's."""

    name: str
    category: str | None
    is_number: bool
    arms: list[Entry | None]
    difference: float | None


class Tables(BaseModel):
    """`cohort` and `tested` have the same lines. `z` is weighted, and they are not."""

    cohort_sizes: list[float]
    tested_sizes: list[float]
    cohort: list[Line]
    tested: list[Line]
    z: list[Line]
    equilibrium: list[genotypes.Equilibrium]


def tables(now: Snapshot) -> Deferred[Tables]:
    study = now.study
    if not study.by_person:
        return lambda: _tables(study, participants.from_counts(now))

    def work(question: OwnQuestion) -> Tables:
        return _tables(study, participants.by_person(question))

    return stored(now, "characteristics", Tables, lambda: ask(now, EstimateQuery()), work)


def _tables(study: Study, found: Participants) -> Tables:
    cohort, tested = (
        replace(rows, weight=np.ones(len(rows.cell))) for rows in (found.cohort, found.tested)
    )
    weighted = [rows for each in found.z if (rows := found.calibrated(each))]
    alone = (replace(rows, columns=rows.columns[:1]) for rows in weighted)
    return Tables(
        cohort_sizes=np.bincount(treatment_of(cohort.cell), cohort.count, minlength=2).tolist(),
        tested_sizes=np.bincount(treatment_of(tested.cell), tested.count, minlength=2).tolist(),
        cohort=list(_lines(cohort, cohort)),
        tested=list(_lines(tested, cohort)),
        z=[line for rows in alone for line in _lines(rows, rows)],
        equilibrium=[each for rows in weighted if (each := genotypes.equilibrium(study, rows))],
    )


def _lines(rows: Rows, like: Rows) -> Iterator[Line]:
    """`like` decides which lines there are."""
    for column, model in zip(rows.columns, like.columns, strict=True):
        name, values = column.name, column.values
        if column.kind != "category":
            yield _line(rows, name, None, values, is_number=True)
        elif not column.categories:
            yield _line(rows, name, None, values)
        else:
            for category, codes in _categories(model, like.count):
                yield _line(rows, name, category, np.isin(values, codes).astype(np.float64))
        if model.missing:
            yield _line(rows, name, "missing", np.isnan(values) * 1.0)


def _categories(column: Covariate, count: Floats) -> Iterator[tuple[str, list[int]]]:
    """If there are many, the rarest are taken together."""
    known = ~np.isnan(column.values)
    sizes = np.bincount(column.values[known].astype(np.int64), count[known], len(column.categories))
    order = np.argsort(-sizes, kind="stable").tolist()
    own = len(order) if len(order) <= MOST_CATEGORIES else MOST_CATEGORIES - 1
    yield from ((column.categories[code], [code]) for code in sorted(order[:own]))
    if rest := order[own:]:
        yield f"{len(rest):,} others", rest


def _line(
    rows: Rows, name: str, category: str | None, values: Floats, is_number: bool = False
) -> Line:
    arms: list[Entry | None] = []
    for arm in (0, 1):
        who = (treatment_of(rows.cell) == arm) & ~np.isnan(values)
        own, count = values[who], rows.count[who]
        if (found := mean_and_deviation(own, count, rows.weight[who])) is None:
            arms.append(None)
        elif is_number:
            arms.append(Entry(people=count.sum(), mean=found[0], deviation=found[1]))
        else:
            deviation = math.sqrt(max(found[0] * (1 - found[0]), 0))
            arms.append(Entry(people=count @ own, mean=found[0], deviation=deviation))
    pairs = [(each.mean, each.deviation) for each in arms if each]
    difference = standardised_difference(*pairs) if len(pairs) == 2 else None
    return Line(name=name, category=category, is_number=is_number, arms=arms, difference=difference)
