"""What is learned of a roster before any test. It is worked out once, when it is first needed."""

import json
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict
from typing import Any

import numpy as np
from sqlalchemy import Connection, exc

from core.cohort.people import People
from core.design import Adjustment
from core.learning import scores, shape
from core.tables import Floats, Ints, gather, inverse
from service.errors import NotFound, Unavailable
from service.storage import analyses, blocks, findings, studies
from service.studies.analysts.common import Snapshot
from service.studies.roster import RosterInfo, StoredRoster
from service.studies.study import Study, load


def has_shape(roster: RosterInfo) -> bool:
    """Whether there is anything that can be learned."""
    return bool(roster.having("adjust")) and not roster.is_survival


class Learning:
    """For the roster whose arrays have this `owner`. It is made in the snapshot's transaction."""

    def __init__(
        self, now: Snapshot, stored: StoredRoster, owner: str, adjustment: Adjustment
    ) -> None:
        self._now, self._stored, self._owner, self._adjustment = now, stored, owner, adjustment
        self._version = self._version_in(now.tx, now.study)
        self._basis = findings.basis([self._version, now.study.spec.outcome_prevalence])
        self._key = f"shift {adjustment} {owner}"
        self._shift = findings.recall(now.tx, now.study.row.key, self._key, self._basis)

    def scores(self, people: People, members: Ints, size: int) -> Floats:
        """For the `members`, of the `size` people in the study's index."""
        arrays = self._stored.arrays
        if set(scores.NAMES) <= arrays.keys():
            found = np.array([self._stored.values(name, size)[members] for name in scores.NAMES])
            # An amendment may have brought some of a further analysis's people back.
            if not np.isnan(found).any():
                return found
        found, rows = scores.learn(people), inverse(members, size)
        for name, values in zip(scores.NAMES, found, strict=True):
            arrays[name] = blocks.pack(name, gather(values, rows, np.nan))

        def write(tx: Connection, study: int) -> None:
            for name in scores.NAMES:
                blocks.write(tx, study, self._owner, name, arrays[name])

        self._keep(write)
        return found

    def shift(self, people: People) -> shape.Shift:
        if self._adjustment == "learned" or not has_shape(self._stored.info):
            return shape.Shift()
        if self._shift is None:
            found = shape.shift(people, self._adjustment)
            self._shift = text = json.dumps(asdict(found))
            if found.noise:  # otherwise nothing was learned, and it is quickly found again
                self._keep(lambda tx, key: findings.remember(tx, key, self._key, self._basis, text))
        return shape.Shift(**json.loads(self._shift))

    def _keep(self, write: Callable[[Connection, int], None]) -> None:
        """Unless the roster has changed. If it is not kept, it comes out the same again."""
        with suppress(exc.SQLAlchemyError, Unavailable, NotFound), self._now.database.write() as tx:
            studies.hold(tx, self._now.study.row.key)
            study = load(tx, self._now.study.row.id)
            if self._version_in(tx, study) == self._version:
                write(tx, study.row.key)

    def _version_in(self, tx: Connection, study: Study) -> list[Any]:
        further = analyses.listed(tx, study.row.key) if self._owner != blocks.ROSTER else {}
        own = [str(each.at) for each in further.values() if each.owner == self._owner]
        return [study.roster.revision, *own]
