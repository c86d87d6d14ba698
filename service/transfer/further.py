"""A study's further analyses, written out and read back."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from sqlalchemy import Connection

from core.cells import in_order
from service.storage import analyses, people
from service.storage.analyses import Heading, StoredAnalysis
from service.storage.versions import Frame
from service.studies.person_order import require_within_limits
from service.transfer.document import ExportedAnalysis, StudyExport
from service.transfer.history import read_frame, write_frame
from service.transfer.people import read_columns, read_extras, write_columns
from service.transfer.values import require

_AS_STORED = "name", "at", "actor", "labels", "strata", "outcome", "left_out", "repeated"


def write(tx: Connection, study: int, headings: list[Heading]) -> Iterator[dict[str, Any]]:
    for heading in headings:
        stored = analyses.find(tx, study, heading.name)
        assert stored is not None
        yield {
            **{name: getattr(heading, name) for name in _AS_STORED},
            "people": write_frame(stored.frame),
            **write_columns(heading.described, stored.columns),
        }


def read(document: StudyExport) -> list[StoredAnalysis]:
    given = document.analyses
    require(document.roster or not given, "analyses", "the study has no roster")
    require(len({each.name for each in given}) == len(given), "analyses", "a name is repeated")
    return [_analysis(each, document, f"analyses[{i}].") for i, each in enumerate(given)]


def _analysis(given: ExportedAnalysis, document: StudyExport, at: str) -> StoredAnalysis:
    order = read_frame(given.people, document.seed, f"{at}people")
    size = len(order.cell)
    grouped = np.array_equal(in_order(order.cell), np.arange(size))
    sound = size and order.cell.max() < 4 * max(len(given.strata), 1) and grouped
    require(sound, f"{at}people", "their cells are out of order, or of no stratum")
    covariates = read_columns(given.columns, size, at)
    # The study's strata are not this analysis's.
    require_within_limits(
        document.study.model_copy(update={"strata": None}), given.outcome, size, covariates
    )
    extras = dict(sorted(read_extras(given.extras, given.outcome, size, at).items()))
    headings = [each.model_dump(exclude={"values"}) for each in given.columns]
    heading = Heading(
        **given.model_dump(include=set(_AS_STORED), exclude={"labels": {"confounder"}}),
        described={"columns": headings, "extras": list(extras)},
        size=size,
    )
    columns = [*(each.values for each in covariates), *extras.values()]
    frame = Frame.of(order.cell, order.ranks, order.tied)
    return StoredAnalysis(heading, frame, [people.packed(each) for each in columns])
