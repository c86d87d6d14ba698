"""Calls that the sender says are not results yet."""

from collections.abc import Collection

from service.readers.records import NOT_FINAL, Call, Found


def hold_back(parts: dict[str | None, Found], pending: Collection[tuple[str | None, str]]) -> None:
    """`pending` has each such call after the name of its confounder, or None for all.

    A sample that waits for one confounder waits as a whole, or it would count as a failed test.
    """

    def is_pending(name: str | None, call: Call) -> bool:
        return any((own, text) in pending for own in (name, None) for text in call.spellings[:1])

    waiting = set()
    for name, part in parts.items():
        live = [call for call in part.calls if not call.skip]
        settled = {call.who for call in live if not is_pending(name, call)}
        waiting |= {call.who for call in live} - settled
    for name, part in parts.items():
        part.calls = [
            call._replace(skip=call.skip or NOT_FINAL)
            if call.who in waiting or is_pending(name, call)
            else call
            for call in part.calls
        ]
