"""What is left of people who withdrew consent: a keyed hash of each id, and what their tests cost.

Their index stays, with nothing at it. They have no row in any table, so a wave may be left
without picks. Their ledger entries are gone too, which leaves gaps in its numbers
and perhaps in its batches. For each person erased the ledger gains a `ledger.withdrawal_entry`. A
withdrawal is also a roster version, with the same date, author and reason.
"""

from collections import Counter
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from datetime import datetime
from hashlib import blake2b

from sqlalchemy import Connection, select

from service.errors import Conflict
from service.storage.people import as_number, folded
from service.storage.studies import StudyRow
from service.storage.tables import withdrawals


@dataclass(frozen=True)
class Withdrawal:
    """One request's people, numbered from 1. The `marks` are sorted, and hang on the study's seed.

    `spent` of their tests were paid for. `reported` and `cancelled` have a wave's number for each
    of their picks that ended so.
    """

    number: int
    at: datetime
    actor: str
    reason: str
    marks: list[str]
    spent: int
    reported: list[int]
    cancelled: list[int]


class Withdrawn:
    """Tells whether an id is that of someone who withdrew."""

    def __init__(self, seed: str, marks: Iterable[str]) -> None:
        key = blake2b(seed.encode()).digest()
        self._fresh = blake2b(key=key, person=b"withdrawn", digest_size=16).copy
        self._marks = set(marks)
        self._any_exact = any(mark.startswith("=") for mark in self._marks)

    def mark(self, sample_id: str, exact: bool = False) -> str:
        """It matches any letter case, and any way to write a number.

        It is `exact` for an id that someone else's differs from in no other way.
        """
        if exact:
            return "=" + self._hashed(sample_id)
        number = as_number(sample_id)
        return self._hashed(f"\0{number}" if number else folded(sample_id))

    def _hashed(self, text: str) -> str:
        hasher = self._fresh()
        hasher.update(text.encode())
        return hasher.hexdigest()

    def __len__(self) -> int:
        return len(self._marks)

    def __contains__(self, sample_id: object) -> bool:
        if not (self._marks and isinstance(sample_id, str)):
            return False
        if self._any_exact and self.mark(sample_id, exact=True) in self._marks:
            return True
        # Earlier releases marked a number only as it was written.
        as_written = sample_id[:1].isdecimal() and self._hashed(folded(sample_id)) in self._marks
        return as_written or self.mark(sample_id) in self._marks


def add(tx: Connection, study: int, withdrawal: Withdrawal) -> None:
    tx.execute(withdrawals.insert(), {"study": study, **asdict(withdrawal)})


def listed(tx: Connection, study: int) -> list[Withdrawal]:
    c = withdrawals.c
    query = select(*list(c)[1:]).where(c.study == study).order_by(c.number)
    return [Withdrawal(*row) for row in tx.execute(query)]


def people(tx: Connection, study: StudyRow) -> Withdrawn:
    return Withdrawn(study.seed, (mark for each in listed(tx, study.key) for mark in each.marks))


def require_none_since(tx: Connection, study: int, known: int) -> None:
    """For a roster that was read when `known` people had withdrawn."""
    if sum(len(each.marks) for each in listed(tx, study)) != known:
        raise Conflict("Someone was withdrawn meanwhile. Nothing was stored; send this again.")


def picks(tx: Connection, study: int) -> tuple[Counter[int], Counter[int]]:
    """By wave: the erased picks that were reported, and those that were cancelled."""
    found = listed(tx, study)
    return (
        Counter(wave for each in found for wave in each.reported),
        Counter(wave for each in found for wave in each.cancelled),
    )
