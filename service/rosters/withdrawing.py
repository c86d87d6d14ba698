"""Erasing people who withdraw consent: a roster version without them, and then all that is kept."""

from collections import Counter
from dataclasses import replace
from itertools import compress

import numpy as np
from sqlalchemy import Connection

from core.notices import Notice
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


def withdraw(context: Context, study_id: str, request: WithdrawalRequest) -> WithdrawalReceipt:
    def change(tx: Connection) -> WithdrawalReceipt:
        study = load(tx, study_id, lock=True)
        if not study.row.has_roster:
            raise Conflict("The study has no roster, so nobody can be withdrawn from it.")
        earlier = withdrawals.people(tx, study.row)
        already = {each for each in request.sample_ids if each in earlier}
        wanted = [each for each in request.sample_ids if each not in already]
        found = samples.find(tx, study.row, wanted)
        index, gone = Index.read(tx, study.row.key), sorted(set(found.values()))
        distinct = {i if i in index.tied else people.folded(i): i for i in wanted if i not in found}
        absent = list(distinct.values())
        unknown = _unknown(tx, study, index, absent, request.sample_ids)
        if gone or absent:
            _erase(tx, study, index, context.caller.name, request.reason, gone, absent)
        return WithdrawalReceipt(
            withdrawn=len(gone) + len(absent),
            already_withdrawn=len(already),
            tested=sum(each.state >= Status.REPORTED for each in gone),
            cancelled=sum(each.state == Status.ORDERED for each in gone),
            warnings=warnings_of([Notice("not_in_roster", ids=unknown)] if unknown else []),
        )

    receipt = context.store(study_id, WithdrawalReceipt, change)
    context.database.empty_log()
    return receipt


def _unknown(
    tx: Connection, study: Study, index: Index, absent: list[str], given: list[str]
) -> int:
    """How many of these no roster is known to have had. They are refused if none can have."""
    ranks = people.ranks(study.row.seed, absent)
    never = index.find(absent, ranks) < 0
    absent = list(compress(absent, never))
    # Those whom a roster left out are not stored, yet another roster could bring them in.
    amended = (each.changes or {} for each in versions.listed(tx, study.row.key))
    may_have = bool(study.roster.left_out or study.roster.censored)
    may_have |= any(each.get("removed") for each in amended)
    # Nor can it be told which of two ids is meant by a third letter case.
    if absent and (not may_have or np.isin(ranks[never], index.shared).any()):
        refused = set(absent)
        raise InvalidInput.listing(
            [
                Fault(f"{sample_id!r} is not in the roster.", f"sample_ids[{index}]")
                for index, sample_id in enumerate(given)
                if sample_id in refused
            ]
        )
    return len(absent)


def _erase(
    tx: Connection,
    study: Study,
    index: Index,
    actor: str,
    reason: str,
    gone: list[SampleRow],
    absent: list[str],
) -> None:
    """The `absent` have no sample, though an earlier roster or an analysis may have had them."""
    key, ids = study.row.key, [*(each.sample_id for each in gone), *absent]
    ranks, listed = people.ranks(study.row.seed, ids), [s.cell for s in gone if s.cell >= 0]
    who, maybe = index.find(ids, ranks), index.untraceable
    who = np.r_[who[who >= 0], maybe[np.isin(index.ranks[maybe], ranks)]]
    sizes = study.design.cohort.sizes - study.by_cell(Counter(listed))
    _require_both_arms(study.design.cohort.sizes, sizes)

    withdrawal = _remainder(tx, study, index, actor, reason, gone, absent)
    withdrawals.add(tx, key, withdrawal)
    changes = Changes(withdrawn=len(ids), withdrawn_outside=len(ids) - len(listed))
    add_version(tx, study, actor, reason, changes)
    last, batch = ledger.last(tx, key)
    numbers, facts = range(last + 1, last + len(ids) + 1), (batch, withdrawal.at, actor, reason)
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
    erasure.rewrite_reasons(tx, key, redaction.text)
    erasure.rewrite_answers(tx, study.row.id, redaction.answer)
    audit.record(tx, actor, "withdraw", study.row.id, f"{len(ids)} withdrawn")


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
    absent: list[str],
) -> Withdrawal:
    key, by_id = study.row.key, {each.sample_id: each for each in gone}
    mark = withdrawals.people(tx, study.row).mark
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
        # An id that stays, and differs only in letter case, must not be taken for theirs.
        marks=sorted(mark(each, exact=each in index.tied) for each in (*by_id, *absent)),
        spent=sum(each.state in (Status.REPORTED, Status.UNDRAWN) for each in gone),
        reported=reported,
        cancelled=cancelled,
    )
