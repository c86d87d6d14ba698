"""Erasing people who withdraw consent: a roster version without them, and then all that is kept."""

from collections import Counter
from dataclasses import replace
from itertools import compress
from typing import NamedTuple, Self

import numpy as np
from sqlalchemy import Connection

from core.notices import Listing, Notice
from core.sampling.record import Status
from core.tables import ARMS, Floats, by_arm
from service.context import Context
from service.errors import Conflict, Fault, InvalidInput
from service.fields import warnings_of
from service.rosters.amending import add_version
from service.rosters.redaction import Redaction
from service.rosters.schemas import WithdrawalReceipt, WithdrawalRequest
from service.rosters.storing import describe_anew
from service.storage import (
    analyses,
    audit,
    blocks,
    erasure,
    ledger,
    people,
    samples,
    versions,
    waves,
    withdrawals,
)
from service.storage.people import Index
from service.storage.recounting import recounting
from service.storage.samples import SampleRow
from service.storage.tables import now
from service.storage.withdrawals import Withdrawal
from service.studies.roster import RosterInfo, StoredRoster, cohort_fields, mean_weights, tidied
from service.studies.roster_versions import Changes
from service.studies.study import Study, load


class Asked(NamedTuple):
    """The ids of a request, without those who withdrew earlier.

    The `former` have no sample, though an earlier roster or an analysis had them. Of the `unknown`
    the study holds nothing.
    """

    gone: list[SampleRow]
    former: list[str]
    unknown: list[str]
    already: int

    @classmethod
    def of(cls, tx: Connection, study: Study, index: Index, ids: list[str]) -> Self:
        earlier = withdrawals.people(tx, study.row)
        wanted = [each for each in ids if each not in earlier]
        found = samples.find(tx, study.row, wanted)
        distinct = {i if i in index.tied else people.folded(i): i for i in wanted if i not in found}
        absent = list(distinct.values())
        had = index.find(absent, people.ranks(study.row.seed, absent)) >= 0
        former, unknown = (list(compress(absent, each)) for each in (had, ~had))
        return cls(sorted(set(found.values())), former, unknown, len({*ids} - {*wanted}))

    @property
    def known(self) -> list[str]:
        return [*(each.sample_id for each in self.gone), *self.former]


def withdraw(context: Context, study_id: str, request: WithdrawalRequest) -> WithdrawalReceipt:
    def change(tx: Connection) -> WithdrawalReceipt:
        study = load(tx, study_id, lock=True)
        if not study.row.has_roster:
            raise Conflict("The study has no roster, so nobody can be withdrawn from it.")
        index = Index.read(tx, study.row.key)
        asked, notices = Asked.of(tx, study, index, request.sample_ids), []
        if asked.unknown:
            _require_possible(tx, study, index, asked.unknown, request.sample_ids)
            notices.append(Notice("not_in_roster", ids=len(asked.unknown)))
        if asked.known or asked.unknown:
            notices += _erase(tx, study, index, context.caller.name, request.reason, asked)
        return WithdrawalReceipt(
            withdrawn=len(asked.known),
            already_withdrawn=asked.already,
            tested=sum(each.state >= Status.REPORTED for each in asked.gone),
            cancelled=sum(each.state == Status.ORDERED for each in asked.gone),
            warnings=warnings_of(notices),
        )

    receipt = context.store(study_id, WithdrawalReceipt, change)
    if not erasure.scrub(context.database):
        receipt.warnings += warnings_of([Notice("copies_left")])
    return receipt


def _require_possible(
    tx: Connection, study: Study, index: Index, unknown: list[str], given: list[str]
) -> None:
    # Those whom a roster left out are not stored, yet another roster could bring them in.
    amended = (each.changes or {} for each in versions.listed(tx, study.row.key))
    may_have = bool(study.roster.left_out or study.roster.censored)
    may_have |= any(each.get("removed") for each in amended)
    # Nor can it be told which of two ids is meant by a third letter case.
    if not may_have or np.isin(people.ranks(study.row.seed, unknown), index.shared).any():
        refused = set(unknown)
    else:  # 019 would keep 19 out of later rosters, and yet not erase them
        refused = _written_otherwise(study, index, unknown)
    if refused:
        raise InvalidInput.listing(
            [
                Fault(f"{sample_id!r} is not in the roster.", f"sample_ids[{index}]")
                for index, sample_id in enumerate(given)
                if sample_id in refused
            ]
        )


def _written_otherwise(study: Study, index: Index, ids: list[str]) -> set[str]:
    """Those of these for which someone else's id is the same number, as 019 is 19."""
    numbers = ((each, number) for each in ids if (number := people.as_number(each)))
    pairs = [
        (i, other) for i, number in numbers for other in people.spellings(number) if other != i
    ]
    others = [other for _, other in pairs]
    found = index.find(others, people.ranks(study.row.seed, others)) >= 0
    return {each for each, _ in compress(pairs, found)}


def _erase(
    tx: Connection, study: Study, index: Index, actor: str, reason: str, asked: Asked
) -> list[Notice]:
    key, gone, known, ids = study.row.key, asked.gone, asked.known, asked.known + asked.unknown
    ranks, listed = people.ranks(study.row.seed, ids), [s.cell for s in gone if s.cell >= 0]
    who, maybe = index.find(ids, ranks), index.untraceable
    who = np.r_[who[who >= 0], maybe[np.isin(index.ranks[maybe], ranks)]]
    sizes = study.design.cohort.sizes - study.by_cell(Counter(listed))
    _require_both_arms(study.design.cohort.sizes, sizes)

    withdrawal = _remainder(tx, study, index, actor, reason, gone, ids)
    withdrawals.add(tx, key, withdrawal)
    if known:
        changes = Changes(withdrawn=len(known), withdrawn_outside=len(known) - len(listed))
        add_version(tx, study, actor, reason, changes)
    last, batch = ledger.last(tx, key)
    numbers, facts = range(last + 1, last + len(known) + 1), (batch, withdrawal.at, actor, reason)
    ledger.append(tx, study.row, [ledger.withdrawal_entry(number, *facts) for number in numbers])

    rows = analyses.listed(tx, key).values()
    further = [each for each in rows if (blocks.at(tx, key, each.owner, "cell", who) >= 0).any()]
    # A stratum that was theirs alone goes, and the later ones take its number.
    stays = sizes.any(axis=1)
    moved = ids if stays.all() else [each.sample_id for each in samples.touched(tx, key)]
    with recounting(tx, key, moved):
        erasure.delete_people(tx, key, index, who, ids)
        info = tidied(tx, key, blocks.ROSTER, study.roster)
    stored = StoredRoster(info, blocks.read(tx, key, blocks.ROSTER, "cell", "weight", "censoring"))
    info = info.model_copy(update={"weights": mean_weights(index, stored)})
    spec = study.spec.changed(**cohort_fields(sizes[stays], info.strata))
    describe_anew(tx, study, spec, info, stored.cell())
    for each in further:
        if (rest := tidied(tx, key, each.owner, RosterInfo(**each.roster))).size:
            analyses.put(tx, key, replace(each, roster=rest.stored()))
        else:
            analyses.remove(tx, key, each.name)

    redaction = Redaction(set(ids), set(info.strata))
    texts = erasure.rewrite_reasons(tx, key, redaction.text)
    erasure.rewrite_answers(tx, study.row.id, redaction.answer)
    audit.record(tx, actor, "withdraw", study.row.id, f"{len(known)} withdrawn")
    texts += [study.spec.name, *analyses.listed(tx, key), *dict(study.spec.labels).values()]
    left = [each for each in texts if each and redaction.mentions(each)]
    return [Notice("may_name", texts=Listing(left, 20))] if left else []


def _require_both_arms(before: Floats, after: Floats) -> None:
    for name, had, left in zip(
        ARMS, *(by_arm(n).sum(axis=0) for n in (before, after)), strict=True
    ):
        if had and not left:
            raise Conflict(
                f"That would leave nobody {name}, and so no effect to estimate. Nobody was "
                "withdrawn. Amend the roster first, or delete the study, which erases everyone."
            )


def _remainder(
    tx: Connection,
    study: Study,
    index: Index,
    actor: str,
    reason: str,
    gone: list[SampleRow],
    ids: list[str],
) -> Withdrawal:
    key, by_id = study.row.key, {each.sample_id: each for each in gone}
    mark = withdrawals.people(tx, study.row).mark
    confusable = {*index.tied, *_written_otherwise(study, index, ids)}
    reported: list[int] = []
    cancelled: list[int] = []
    for wave, sample_id in waves.every_pick(tx, key):
        if sample := by_id.get(sample_id):
            is_reported = sample.wave == wave and sample.state == Status.REPORTED
            (reported if is_reported else cancelled).append(wave)
    return Withdrawal(
        number=len(withdrawals.listed(tx, key)) + 1,
        at=now(),
        actor=actor,
        reason=reason,
        # An id that stays, and differs only in how it is written, must not be taken for theirs.
        marks=sorted(mark(each, exact=each in confusable) for each in ids),
        spent=sum(each.state in (Status.REPORTED, Status.UNDRAWN) for each in gone),
        reported=reported,
        cancelled=cancelled,
    )
