"""Whom a lab file's marks are about. Exports do not say, nor did schemas before 0009."""

import json
from collections.abc import Collection, Iterable
from hashlib import blake2b
from typing import Any


def possible(source: str, sample_id: str, value: str | int | None, reason: str | None) -> set[str]:
    """The marks of this value in that file: as a result, a correction or a retraction."""
    said = {
        (source, sample_id, value, *why) for why in ((None, None), (reason, None), (None, reason))
    }
    return {blake2b(json.dumps(each).encode(), digest_size=16).hexdigest() for each in said}


def attributed(marks: Collection[str], entries: Iterable[Any]) -> dict[str, str | None]:
    """Each mark's sample, if one of these entries of the ledger came of it."""
    found: dict[str, str | None] = dict.fromkeys(marks)
    for entry in (each for each in entries if each.source and each.sample_id and found):
        for value in (entry.measure or entry.level, *[None] * (entry.kind == "retraction")):
            own = possible(entry.source, entry.sample_id, value, entry.reason)
            found |= {mark: entry.sample_id for mark in own if mark in found}
    return found
