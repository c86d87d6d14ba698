"""An outcome column whose 1 may mean that there was no event."""

import re
from collections.abc import Iterator

import numpy as np

from core.cells import outcome_of
from core.notices import Notice
from core.tables import Floats, Ints
from service.errors import InvalidInput
from service.readers.rosters.roles import Coding
from service.readers.values import plain
from service.wording.voices import Sentence

_CENSORED = re.compile(
    r"cnsr|[cszç]en[sz][ou]r|zensi|sans[uü]r|[цc]ензур|删失|刪失|截尾|打ち?切|절단"
)
# These mislead only beside a time: trials also call a plain event "cens", and study survival.
_EVENT_FREE = re.compile(r"(?<!li)(?<![ae]s)cens(?!us|e)|alive|living|\bsurvived\b|_free\b")
# Follow-up that closes on one day leaves at least this many with the longest time.
_HEAP = 10


def require_event_named(outcome: Coding, timed: bool) -> None:
    """In CDISC's tables CNSR = 1 is censored, and in others cens = 1 is the event."""
    name = re.sub("sensor", "", plain(outcome.column))
    if not outcome.wanted and (_CENSORED.search(name) or (timed and _EVENT_FREE.search(name))):
        raise InvalidInput.at(
            "outcome_value",
            Sentence(
                "By its name, a 1 in column {name!r} may mean censored. Say which value is the "
                "event with {@outcome_value}: 0 if 1 is censored, and 1 if it is not.",
                name=outcome.column,
            ),
        )


def reversal_notices(outcome: Coding, cells: Ints, times: Floats) -> Iterator[Notice]:
    """Under any heading: those still followed when a study closes are censored, not events."""
    last = outcome_of(cells[times == times.max()])
    if _HEAP <= len(last) < len(cells) and np.mean(last) >= 0.95:
        yield Notice(
            "events_at_close", events=int(last.sum()), time=times.max(), column=outcome.column
        )
