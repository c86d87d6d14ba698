"""Results that come with a roster."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
from sqlalchemy import Connection

from core.cells import tabulate
from core.diagnostics.flow import selected
from core.notices import Notice
from core.tables import Bools, Floats
from service.access.roles import Caller
from service.errors import InvalidInput
from service.readers.rosters.roster import ParsedRoster
from service.results.reconcile import Report
from service.results.recording import Batch, record
from service.results.schemas import ResultQuery
from service.storage import ledger, samples
from service.storage.ledger import Reading
from service.storage.measures import Measured
from service.storage.tables import FAILED
from service.studies import tally
from service.studies.measure import limit_notices, style_of
from service.studies.study import Study
from service.studies.suspects import suspect_notices
from service.wording.voices import Sentence


def read(study: Study, roster: ParsedRoster, undrawn: str) -> list[Report]:
    """`undrawn` may also be "designed". A failed test is then kept, as it is in a wave."""
    if undrawn == "skip":
        return []
    if roster.known and undrawn == "refuse":
        raise InvalidInput.at(
            "undrawn",
            Sentence(
                "The roster holds {known:#known result}. If they were a random sample, give its"
                " design as {@drawn_within_column} or {@probability_column}. If not, they can bias"
                " the estimate. {@accept_known}.",
                known=len(roster.known),
            ),
        )
    interpreters, measure = list(study.spec.interpreters().values()), study.spec.measure
    assay = study.assay
    style = style_of((z[0] for _, z in roster.known.values() if measure), roster.file_marks)

    def reading(values: list[str]) -> Reading:
        parts = [assay.read(*each, style) for each in zip(interpreters, values, strict=True)]
        return assay.merged(None, assay.combined(parts), True)

    reports, faults = [], []
    for index, (place, values) in roster.known.items():
        try:
            if (result := reading(values)).level != FAILED or undrawn == "designed":
                reports.append(Report(place, roster.ids[index], int(roster.cells[index]), result))
        except ValueError as error:
            faults.append(replace(place, message=error.args[0]))
    if faults:
        raise InvalidInput.listing(faults)
    return reports


def notices(
    study: Study, roster: ParsedRoster, known: list[Report], by_design: Bools
) -> Iterator[Notice]:
    def table(reports: Iterable[Report]) -> Floats:
        return tabulate(np.array([each.cell for each in reports], np.int64), len(roster.strata))

    drawn, sizes = set(roster.ids[by_design].tolist()), tabulate(roster.cells, len(roster.strata))
    undrawn = table(each for each in known if each.sample_id not in drawn)
    yield from tally.doubts([], selected(undrawn, sizes - table(known)))
    kept = {str(each.sample_id): each.reading.measure for each in known if each.reading}
    yield from limit_notices(kept.values())
    yield from suspect_notices(study.spec.measure, {i: Measured(z) for i, z in kept.items() if z})


def store(tx: Connection, study: Study, caller: Caller, known: list[Report]) -> None:
    """Where the ledger has anything to say of a sample, it decides."""
    found = samples.find(tx, study.row, (str(each.sample_id) for each in known))
    history = ledger.of_samples(tx, study.row.key, (each.sample_id for each in found.values()))
    named = (each._replace(sample_id=found[str(each.sample_id)].sample_id) for each in known)
    if reports := [each for each in named if not history[str(each.sample_id)]]:
        batch = Batch(reports, {each.sample_id: each for each in found.values()}, with_roster=True)
        record(tx, study, caller, batch, ResultQuery(undrawn="accept"))
