"""The ledger and the analysis file, as CSV for a statistician's own tools."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from math import isnan
from typing import IO, Any

import numpy as np
from sqlalchemy import Connection

from core.cohort.columns import Covariate
from core.sampling.record import Status
from service import limits
from service.context import Context
from service.errors import Conflict
from service.readers.values import as_text
from service.results.entries import place_of
from service.storage import blocks, ledger, samples
from service.storage.ledger import Reading
from service.storage.people import everyone
from service.storage.samples import SampleRow
from service.storage.tables import FAILED
from service.studies import analysts
from service.studies.analysts.common import Snapshot
from service.studies.study import Study, load, place_in

_LEDGER = "number batch at actor kind sample_id stratum y t z previous count undrawn reason source"
_PERSON = "sample_id stratum y t weight wave status z z_modelled chance_drawn chance_result"
PERSON_COLUMNS = tuple(_PERSON.split())
_WITHOUT_RESULT: dict[int, str] = {Status.UNAVAILABLE: "unavailable", Status.ORDERED: "at lab"}

# A person's index, cell, id, wave, status and result.
_Person = tuple[int, int, str, int | None, str, Reading | None]


def write_ledger(context: Context, study_id: str, file: IO[bytes]) -> None:
    with context.database.read() as tx:
        study = load(tx, study_id)
        rows = (
            (
                *(e.number, e.batch, e.at.isoformat(), e.actor, e.kind, e.sample_id),
                *place_of(study, e),
                study.assay.text(e.reading),
                None
                if e.previous is None
                else study.assay.text(Reading(e.previous, e.previous_measure)),
                *(e.tests, int(e.undrawn), e.reason, e.source),
            )
            for page in ledger.pages(tx, study.row.key)
            for e in page
        )
        _write(file, _LEDGER.split(), rows)


def write_analysis(context: Context, study_id: str, analysis: str | None, file: IO[bytes]) -> None:
    with context.database.read() as tx:
        study = load(tx, study_id)
        now = Snapshot.of(context.database, tx, study)
        people = list(_named(tx, study) if study.row.has_roster else _unnamed(now))
        who, cells = (np.array([each[at] for each in people]) for at in (0, 1))
        work = analysts.of(study, analysis).describe(now, who, cells, analysis)
    found = work()
    names, own = list(PERSON_COLUMNS), study.assay.columns
    for name in (*own, *(column.name for column in found.columns)):
        names.append(name)
        while names[-1] in names[:-1]:
            names[-1] += "_"

    def row(at: int, among_all: int) -> Sequence[Any]:
        *_, sample_id, wave, status, reading = people[among_all]
        z = study.assay.sheet(reading) if reading else {}
        return (
            *(
                sample_id,
                *place_in(found.names, int(found.cell[at])),
                found.weight[at],
                wave,
                status,
            ),
            *(z.get("z"), z.get("z_modelled")),
            *(found.chance_drawn[at], found.chance_result[at]),
            *map(z.get, range(len(own))),
            *(_covariate(each, at) for each in found.columns),
        )

    _write(file, names, map(row, range(len(people)), found.rows))


def _named(tx: Connection, study: Study) -> Iterator[_Person]:
    latest = {e.sample_id: e.reading for page in ledger.pages(tx, study.row.key) for e in page}
    touched = {each.person: each for each in samples.touched(tx, study.row.key)}
    size = len(blocks.array(tx, study.row.key, blocks.PEOPLE, "rank"))
    cell = blocks.array(tx, study.row.key, blocks.ROSTER, "cell", size)
    for ids, persons in everyone(tx, study.row.key):
        for name, person, own in zip(ids, persons.tolist(), cell[persons].tolist(), strict=True):
            each = touched.get(person) or SampleRow(own, name, person)
            reading = latest[name] if each.state >= Status.REPORTED else None
            status = _status(reading) if reading else _WITHOUT_RESULT.get(each.state, "untested")
            if own >= 0:
                yield person, own, name, each.wave, status, reading


def require_rows(study: Study) -> None:
    cohort = study.design.cohort
    if not study.row.has_roster and (cohort.unlimited or cohort.sizes.sum() > limits.ROWS):
        raise Conflict(f"An analysis file needs a cohort of at most {limits.ROWS:,} people.")


def _unnamed(now: Snapshot) -> Iterator[_Person]:
    require_rows(now.study)
    cohort, tests = now.study.design.cohort, now.totals.tests
    for cell, rest in enumerate(cohort.sizes.ravel().astype(int).tolist()):
        found = enumerate(tests.revealed.reshape(cohort.sizes.size, -1)[cell].astype(int).tolist())
        # A failed test may have been run again, so it takes only a place that is left.
        for level, count in (*found, (FAILED, int(tests.failed.flat[cell]))):
            yield from [(-1, cell, "", None, _status(Reading(level)), Reading(level))] * min(
                count, rest
            )
            rest -= min(count, rest)
        at_lab = min(int(tests.at_lab.flat[cell]), rest)
        yield from [(-1, cell, "", None, "at lab", None)] * at_lab
        yield from [(-1, cell, "", None, "untested", None)] * (rest - at_lab)


def _status(reading: Reading) -> str:
    return "failed" if reading.level == FAILED else "tested"


def _covariate(column: Covariate, at: int) -> str | float | None:
    if isnan(value := column.values[at]):
        return None
    return column.categories[int(value)] if column.kind == "category" else float(value)


def _write(file: IO[bytes], header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    text = io.TextIOWrapper(file, "utf-8", newline="")
    writer = csv.writer(text)
    writer.writerow(map(as_text, header))
    for row in rows:
        writer.writerow([as_text(cell) if isinstance(cell, str) else cell for cell in row])
    text.detach()
