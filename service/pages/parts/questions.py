"""What a form asks before it stores something that is hard to take back.

The step is carried out and then rolled back, so the question shows what would really happen.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from sqlalchemy import Connection

from core.notices import Listing
from service.results.schemas import Receipt
from service.rosters.schemas import WithdrawalReceipt
from service.rosters.withdrawing import Asked
from service.storage import ledger
from service.studies.study import load
from service.waves.schemas import Wave
from service.wording.voices import Sentence, Text


@dataclass
class Unconfirmed(Exception):
    question: Text
    button: str
    warnings: list[Text] = field(default_factory=list)


def before_first_wave(study_id: str, tx: Connection, wave: Wave) -> None:
    if wave.number > 1 or wave.samples is not None:
        return
    if not ledger.last(tx, load(tx, study_id).row.key)[0]:
        question = Sentence(
            "Order {size:#test} without a roster? One cannot be added after the first wave, so "
            "this study will have no pick lists, lab files or covariates.",
            size=wave.size,
        )
        raise Unconfirmed(question, "Order the wave without a roster")


def before_cancelling(study_id: str, tx: Connection, wave: Wave) -> None:
    question = Sentence(
        "Cancel wave {number}? That gives up {cancelled:#test} of its {size:,}, which the lab may "
        "have begun, and cannot be undone. Results that have come back are kept.",
        number=wave.number,
        cancelled=wave.cancelled,
        size=wave.size,
    )
    raise Unconfirmed(question, f"Yes, cancel wave {wave.number}")


def before_doubtful_counts(study_id: str, tx: Connection, receipt: Receipt) -> None:
    if receipt.warnings:
        question = Sentence(
            "Store {results:#result} and {failed:#failed test}? Check them against the lab's "
            "figures first.",
            results=receipt.accepted,
            failed=receipt.no_calls,
        )
        warnings: list[Text] = [each.message for each in receipt.warnings]
        raise Unconfirmed(question, "Store them anyway", warnings)


def before_withdrawing(asked: Asked, tx: Connection, receipt: WithdrawalReceipt) -> None:
    if asked.known or asked.unknown:
        question = Sentence(
            "Erase {people:#person|people} from this study ({known:r}), with {tested:#result} and "
            "all that is known of them? It cannot be undone, and no later roster brings them back."
            if asked.known
            else "Nobody will be erased. Keep these ids out of later rosters for good?",
            people=receipt.withdrawn,
            tested=receipt.tested,
            known=Listing(sorted(asked.known), 200),
        )
        unknown = Sentence(
            "Not in the study, so not erased: {ids:r}.", ids=Listing(asked.unknown, 200)
        )
        warnings: list[Text] = [unknown] * bool(asked.unknown)
        warnings += [each.message for each in receipt.warnings]
        raise Unconfirmed(question, "Yes, erase them" if asked.known else "Keep them out", warnings)


# By the form's name.
QUESTIONS: dict[str, Callable[[str, Connection, Any], None]] = {
    "wave": before_first_wave,
    "allocation": before_first_wave,
    "cancel": before_cancelling,
    "counts": before_doubtful_counts,
}
