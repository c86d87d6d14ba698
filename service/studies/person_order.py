"""The one order in which a study of people keeps its columns: by cell, and then by rank."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from hashlib import blake2b
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection

from core.cells import in_order
from core.cohort.columns import Covariate
from core.cohort.roster import Extra
from core.tables import Floats, Ints
from service import limits, memory
from service.errors import InvalidInput
from service.storage import people, samples
from service.studies.outcome import Outcome, combined
from service.studies.spec import StudySpec
from service.studies.study import Study
from service.wording.voices import Sentence


@dataclass(frozen=True)
class PersonOrder:
    """Finds a sample's place. Ids that differ only in letter case share a rank, and are `tied`."""

    seed: str
    cell: Ints
    ranks: Ints
    tied: dict[str, int]

    @classmethod
    def read(cls, tx: Connection, study: Study) -> Self:
        key, seed = study.row.key, study.row.seed
        if study.row.people is not None:
            return cls(seed, cells_of(study.design.cohort.sizes), *people.read_order(tx, key))
        cells, ranks = samples.in_cohort(tx, key)
        shared = samples.with_ranks(tx, key, set(ranks[1:][np.diff(ranks) == 0].tolist()))
        shared = sorted(each for each in shared if each.cell >= 0)
        rows = np.flatnonzero(np.isin(ranks, [each.rank for each in shared]))
        cells[rows] = [each.cell for each in shared]
        order = in_order(cells)
        places = np.argsort(order)[rows].tolist()
        tied = {each.sample_id: place for each, place in zip(shared, places, strict=True)}
        return cls(seed, cells[order], ranks[order], tied)

    @cached_property
    def _by_rank(self) -> Ints:
        return np.argsort(self.ranks, kind="stable")

    def places(self, ids: Sequence[str]) -> Ints:
        """−1 for a sample that is not among these people."""
        places = self._places_of(samples.ranks(self.seed, ids))
        if self.tied:
            is_tied = set(self.tied.values())
            places[:] = [
                self.tied.get(i, -1 if place in is_tied else place)
                for i, place in zip(ids, places.tolist(), strict=True)
            ]
        return places

    def places_in(self, other: "PersonOrder") -> Ints:
        """Each of these people's place among the others, or −1."""
        places = other._places_of(self.ranks)
        places[list(self.tied.values())] = other.places(list(self.tied))
        return places

    def _places_of(self, ranks: Ints) -> Ints:
        if not len(self.ranks):
            return np.full(len(ranks), -1)  # everyone in an earlier roster may have withdrawn
        nearest = np.searchsorted(self.ranks[self._by_rank], ranks).clip(max=len(self.ranks) - 1)
        places = self._by_rank[nearest]
        return np.where(self.ranks[places] == ranks, places, -1)


@dataclass(frozen=True)
class OrderedColumns:
    """A roster's columns, ready to store. `order` has the roster's row for each place."""

    order: Ints
    lookup: PersonOrder
    columns: list[bytes]
    described: dict[str, Any]

    def store(self, tx: Connection, study: int) -> None:
        people.add(tx, study, self.lookup.ranks, self.lookup.tied, self.columns)


def cells_of(sizes: Floats) -> Ints:
    order = in_order(np.arange(sizes.size))
    return np.repeat(order, sizes.ravel()[order].astype(np.int64))


def order_columns(
    seed: str,
    ids: NDArray[Any],
    ranks: Ints,
    cells: Ints,
    covariates: Sequence[Covariate],
    extras: Mapping[Extra, Floats],
) -> OrderedColumns:
    order = np.argsort(ranks)
    tied = np.flatnonzero(np.diff(ranks[order]) == 0)
    tied = np.union1d(tied, tied + 1)
    order[tied] = sorted(order[tied].tolist(), key=lambda row: (ranks[row], ids[row]))
    is_tied = np.isin(order, order[tied])
    by_cell = in_order(cells[order])
    order, places = order[by_cell], np.flatnonzero(is_tied[by_cell]).tolist()
    lookup = PersonOrder(seed, cells[order], ranks[order], {str(ids[order[p]]): p for p in places})
    columns = [people.packed(each.values[order]) for each in covariates]
    columns += [people.packed(extras[name][order]) for name in sorted(extras)]
    weight = combined(extras, len(cells))[order]
    return OrderedColumns(
        order, lookup, columns, _described(lookup, columns, covariates, sorted(extras), weight)
    )


def store_without_columns(tx: Connection, study: Study) -> dict[str, Any]:
    """Keep by person a roster that was analysed from counts. It gives the study's `people`."""
    require_within_limits(study.spec, study.outcome, int(study.design.cohort.sizes.sum()), [])
    lookup = PersonOrder.read(tx, study)
    people.add(tx, study.row.key, lookup.ranks, lookup.tied, [])
    return _described(lookup, [], [], [], np.ones(len(lookup.cell)))


def _described(
    lookup: PersonOrder,
    columns: Sequence[bytes],
    covariates: Sequence[Covariate],
    extras: Sequence[Extra],
    weight: Floats,
) -> dict[str, Any]:
    digest = blake2b(lookup.ranks.tobytes(), digest_size=16)
    for column in columns:
        digest.update(column)
    headings = [
        {"name": c.name, "role": c.role, "kind": c.kind, "categories": list(c.categories)}
        for c in covariates
    ]
    # Each cell's mean weight, so that a study's shares are known without reading its columns.
    length = 4 * (int(lookup.cell.max()) // 4 + 1)
    sums, sizes = (np.bincount(lookup.cell, each, length) for each in (weight, None))
    return {
        "digest": digest.hexdigest(),
        "columns": headings,
        "extras": extras,
        "weights": np.where(sizes > 0, sums / np.maximum(sizes, 1), 1).tolist(),
    }


def require_within_limits(
    spec: StudySpec, outcome: Outcome | None, size: int, covariates: Sequence[Covariate]
) -> None:
    names, width = spec.names(), sum(each.width for each in covariates)
    values, indicators = 6 if spec.measure else len(names.levels), 0
    if panel := spec.panel:
        values = panel.draws(size) + 1
        indicators = values * sum(len(levels) - 1 for levels in panel.choices)
    if width > limits.MODEL_COLUMNS:
        widest = max(covariates, key=lambda each: each.width)
        raise InvalidInput.at(
            f"{widest.role}_column",
            f"The columns make {width:,} model columns, {widest.name!r} alone {widest.width}, and "
            f"the limit is {limits.MODEL_COLUMNS}. Drop some, or merge categories.",
        )
    terms = max(len(names.strata), 1) * max(
        len(names.levels), limits.MARKER_LEVELS if spec.focus else 2
    )
    if values > limits.MODEL_LEVELS or terms > limits.MODEL_COLUMNS:
        raise InvalidInput.at(
            "covariate_column" if names.strata else "levels",
            Sentence(
                "With covariates or a measure, Z has at most {levels} levels, and strata × "
                "levels may be at most {columns}. Merge some, or make a {@covariate_column} "
                "{@an_adjust_column}.",
                levels=limits.MODEL_LEVELS,
                columns=limits.MODEL_COLUMNS,
            ),
        )
    if size * (cells := width + 8 * values + indicators // 2) > limits.MODEL_CELLS:
        raise InvalidInput.at(
            "body",
            f"With these columns and levels a study takes at most "
            f"{limits.MODEL_CELLS // cells:,} people, and this has {size:,}.",
        )
    levels = memory.MEASURE_AS_LEVELS if spec.measure else values
    levels *= memory.SURVIVAL_TIMES if outcome and outcome.type == "survival" else 1
    each = memory.per_person(width, levels, indicators)
    if size * each > (spare := memory.spare()):
        raise InvalidInput.at(
            "body",
            f"With these columns and levels the server's memory takes at most "
            f"{int(spare // each):,} people, and this has {size:,}. Drop columns, merge levels, or "
            f"give each worker {math.ceil((size * each - spare) / limits.MEBIBYTE):,} MiB more.",
        )
