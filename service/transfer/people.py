"""An export's people: their columns, and the frames that list some of them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from sqlalchemy import Connection

from core.cohort.columns import Covariate
from core.cohort.roster import Extra, Roster
from core.learning import scores
from core.sampling.record import Status
from core.tables import Bools, Floats, Ints, gather, inverse
from migrations import frames
from service.storage import blocks, people, samples
from service.storage.people import Index
from service.studies import engine
from service.studies.elsewhere import DrawnElsewhere
from service.studies.outcome import Outcome
from service.studies.roster import StoredRoster, mean_weights
from service.studies.study import Study
from service.transfer.contents import Contents
from service.transfer.document import ExportedColumn, ExportedFrame, Scores, StudyExport
from service.transfer.json_writer import Runs
from service.transfer.values import require

_POSSIBLE: dict[Extra, Callable[[Floats], Bools]] = {
    "outcome": np.isfinite,
    "cluster": np.isfinite,
    "weight": lambda values: values > 0,
    "censoring": lambda values: values > 0,
    "time": lambda values: values >= 0,
    "cause": lambda values: np.isin(values, (0, 1, 2)),
}


def write_columns(stored: StoredRoster, size: int, who: Ints) -> dict[str, Any]:
    return {"columns": map(vars, stored.covariates(size, who)), "extras": stored.extras(size, who)}


def write_scores(stored: StoredRoster, size: int, who: Ints) -> dict[str, Any]:
    names = [each for each in scores.NAMES if each in stored.arrays]
    return {"scores": {name: stored.values(name, size)[who] for name in names}} if names else {}


def read_scores(given: Scores, rows: Ints, size: int, at: str = "") -> blocks.Packed:
    found = {name: np.asarray(values) for name, values in given.items()}
    sound = len(found) in (0, len(scores.NAMES)) and all(len(v) == size for v in found.values())
    require(sound, f"{at}scores", "it does not have each score for each sample")
    return {name: blocks.pack(name, gather(values, rows, np.nan)) for name, values in found.items()}


def write_frame(index: Index, cell: Ints, who: Ints) -> dict[str, Any]:
    pieces = np.array_split(index.ranks[who], len(who) // 50_000 + 1) if len(who) else []
    in_hex = (each.astype(">i8").tobytes().hex(" ", 8).split() for each in pieces)
    places = inverse(who, len(index))
    tied = {name: int(places[at]) for name, at in index.tied.items() if places[at] >= 0}
    return {"ranks": Runs(in_hex), "cells": cell[who], "tied": tied}


class ImportedPeople:
    """The roster's, and then whoever else a frame lists. `rows` has each one's in `ids`."""

    def __init__(self, document: StudyExport, contents: Contents) -> None:
        self.runs, self._document = contents.roster, document
        self.ids = np.array([name for _, names in self.runs for name in names], dtype=object)
        lengths = [len(names) for _, names in self.runs]
        self.cell = np.repeat(np.array([run.cell for run, _ in self.runs], np.int64), lengths)
        ranks = people.ranks(document.seed, self.ids)
        self.index, self.rows = Index.empty(people.repeated(ranks)).joined(self.ids, ranks)
        listed = self.cell[self.rows] >= 0
        self._all = frames.People(self.index.ranks, listed, lambda at: self.ids[self.rows[at]])

    @cached_property
    def listed_rows(self) -> Ints:
        """Each person's row in the export's columns, which leave out those outside."""
        return inverse(np.flatnonzero(self.cell >= 0), len(self.cell))[self.rows]

    def roster(self, study: Study) -> StoredRoster | None:
        document, cell = self._document, self.cell[self.cell >= 0]
        extras = read_extras(document.extras, document.outcome, len(cell))
        roster = Roster(cell, study.names.strata, read_columns(document.columns, len(cell)), extras)
        by_person = document.by_person or any(each.chances is not None for each in document.waves)
        first = document.drawn_elsewhere
        if not self.runs:
            wanted = study.spec.needs_people and study.spec.has_cohort
            needed = wanted or document.by_person or document.columns or extras or first
            require(not needed, "roster", "a study with covariates or a measure has one")
            return None
        if by_person or first or engine.is_asked_for(study.spec, roster):
            engine.require_within_limits(study.spec, document.outcome, roster)
        facts = {name: getattr(document, name) for name in ("outcome", "left_out", "repeated")}
        facts["drawn_elsewhere"] = first and first.model_dump(
            include={*DrawnElsewhere.model_fields}
        )
        stored = StoredRoster.of(roster, self.listed_rows, **facts)
        stored.arrays["cell"] = blocks.pack("cell", self.cell[self.rows])
        stored.arrays.update(read_scores(document.scores, self.listed_rows, len(cell)))
        weights = mean_weights(self.index, stored)
        return replace(stored, info=stored.info.model_copy(update={"weights": weights}))

    def rows_in(self, frame: ExportedFrame, shares: bool, at: str) -> Ints:
        """Each person's row in a frame, or −1."""
        digits = np.asarray(frame.ranks).tobytes().decode()
        ranks = np.frombuffer(bytes.fromhex(digits), ">i8").astype(np.int64)
        places = set(frame.tied.values())
        sound = len(places) == len(frame.tied) and max(places, default=-1) < len(ranks)
        matched = len(np.asarray(frame.cells)) == len(ranks)
        require(sound and matched, at, "its ranks and cells do not match")
        return self._all.rows(ranks, frame.tied, shares)

    def find(self, ids: Sequence[str]) -> Ints:
        return self.index.find(ids, people.ranks(self._document.seed, ids))

    def store(self, tx: Connection, study: int, touched: set[str]) -> None:
        """Once every frame is read. The `touched` are in the ledger or in an event."""
        everyone, named = Index(self._all.ranks, self.index.shared), self._all.named
        blocks.write(tx, study, blocks.PEOPLE, "rank", blocks.pack("rank", everyone.ranks))
        people.add(tx, study, everyone, np.arange(len(self.rows)), self.ids, self.rows)
        others = np.array(list(named.values()), np.int64)
        rows = inverse(others, len(everyone))
        people.add(tx, study, everyone, others, np.array(list(named), dtype=object), rows)
        persons = iter(inverse(self.rows, len(self.ids)))
        found = (
            run._replace(sample_id=name, person=int(person))
            for run, names in self.runs
            for name, person in zip(names, persons, strict=False)
            if run.state != Status.FREE or run.wave or name in touched
        )
        samples.load(tx, study, found)


def read_extras(
    given: Mapping[Extra, Any], outcome: Outcome | None, size: int, at: str = ""
) -> dict[Extra, Floats]:
    continuous = outcome is not None and outcome.type == "continuous"
    require(continuous == ("outcome" in given), f"{at}extras", "they belie the outcome")
    survival = outcome is not None and outcome.type == "survival"
    timed = survival == ("time" in given) == ("cause" in given)
    require(
        timed and (not survival or (outcome and outcome.horizon)),
        f"{at}extras",
        "they belie the outcome",
    )
    clustered = bool(outcome and outcome.cluster_column)
    require(clustered == ("cluster" in given), f"{at}extras", "they belie the outcome")
    extras = {name: np.asarray(values) for name, values in given.items()}
    for name, values in extras.items():
        sound = len(values) == size and _POSSIBLE[name](values).all()
        require(sound, f"{at}extras.{name}", "it does not have a possible value for each sample")
    return extras


def read_columns(given: Sequence[ExportedColumn], size: int, at: str = "") -> list[Covariate]:
    return [_covariate(each, size, f"{at}columns[{index}]") for index, each in enumerate(given)]


def _covariate(column: ExportedColumn, size: int, at: str) -> Covariate:
    values = np.asarray(column.values)
    require(len(values) == size, at, "it does not have a value for each sample")
    known = values[~np.isnan(values)]
    coded = column.kind != "category" or np.isin(known, range(len(column.categories))).all()
    require(coded, at, "a value is not one of its categories")
    return Covariate(column.name, column.role, column.kind, values, column.categories)
