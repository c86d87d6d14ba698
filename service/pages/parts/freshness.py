"""Whether a study has changed since a page was shown, and how.

A page carries the number of changes in the study's audit trail, so a write that changed nothing
outdates no page.
"""

from sqlalchemy import Connection

from core.notices import Listing
from service.access.roles import Caller
from service.errors import Conflict
from service.storage import audit, studies
from service.wording.voices import Sentence

_NO_CHANGE = "create_key", "sign_in"
# A lab hears of these alone, and neither by whom nor in what detail.
_LABS_CONCERN = {
    "order_wave": "a wave was ordered",
    "cancel_wave": "a wave was cancelled",
    "record_results": "results were stored",
}
_WORDS = _LABS_CONCERN | {
    "put_cohort": "the cohort was replaced",
    "amend_cohort": "the roster was amended",
    "withdraw": "people were withdrawn",
    "mark_unavailable": "samples were marked unavailable",
    "put_analysis": "a further analysis was stored",
    "delete_analysis": "a further analysis was removed",
    "change_study": "the settings were changed",
}
_MOST_LISTED = 5


def as_of(tx: Connection, caller: Caller, study_id: str) -> str:
    return str(audit.count(tx, study_id, _LABS_CONCERN if caller.blind else None, _NO_CHANGE))


def require_current(caller: Caller, study_id: str, shown: str, tx: Connection) -> None:
    """A form that does not say when it was shown is taken as current."""
    if not (shown.isdecimal() and len(shown) < 12):
        return
    studies.find(tx, study_id, lock=True)
    only = _LABS_CONCERN if caller.blind else None
    changes = []
    for event in audit.after_first(tx, study_id, only, _NO_CHANGE, int(shown)):
        what = _WORDS.get(event.action, event.action.replace("_", " "))
        # A setting's detail is in the API's terms, and the page shows its new value.
        detail = f"{event.detail}; " if event.detail and event.action != "change_study" else ""
        by = f" ({detail}by {event.actor} at {event.at:%H:%M} UTC)"
        changes.append(what if caller.blind else what + by)
    if changes:
        raise Conflict(
            Sentence(
                "Your page was out of date. Since it was shown, {changes}. Look at the study as "
                "it is now, and send the form again if it is still wanted.",
                changes=Listing(list(dict.fromkeys(changes)), _MOST_LISTED),
            )
        )
