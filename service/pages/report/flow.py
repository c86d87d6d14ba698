"""The flow of people from the roster to the results. Each stage, with its changes, is the next."""

from dataclasses import dataclass, field

from sqlalchemy import Connection

from core.sampling.record import Status
from service.storage import samples, versions
from service.studies import tally
from service.studies.analysts.common import Snapshot
from service.studies.study import Study

Counted = dict[str, int]


@dataclass(frozen=True)
class Stage:
    """`parts` add up to its people. `changes` lead to the next stage, and a loss is negative."""

    name: str
    people: int
    changes: Counted = field(default_factory=dict)
    parts: Counted = field(default_factory=dict)


def stages(now: Snapshot) -> list[Stage]:
    flow, at_lab = (
        tally.flow(now.study.roster, now.study.design.cohort, now.totals),
        now.totals.at_lab,
    )
    chosen = flow.tested + flow.failed + at_lab
    lost = _some({"Test failed": -flow.failed, "Still at the lab": -at_lab})
    testing = [
        Stage("Chosen for testing", chosen, lost, _how_chosen(now.tx, now.study, chosen)),
        Stage("With a result", flow.tested),
    ]
    if flow.in_cohort is None:
        return testing
    rest = flow.in_cohort - flow.unavailable - chosen
    unchosen = _some({"Sample unavailable": -flow.unavailable, "Not chosen": -rest})
    changes = [each.changes or {} for each in versions.listed(now.tx, now.study.row.key)]
    added, removed = (sum(each.get(name, 0) for each in changes) for name in ("added", "removed"))
    if added or removed:
        # Someone removed may also be left out of the latest file, so the two cannot be summed.
        first = "In the cohort at first"
        steps = {"Added by amendment": added, "Removed by amendment": -removed}
    else:
        first, repeated = "On the roster", flow.repeated or 0
        steps = {
            "Repeated rows": -repeated,
            "Left out, for a bad value": repeated - (flow.left_out or 0),
            "Censored before the horizon": -flow.censored,
        }
    steps = _some(steps | {"Withdrew consent": now.totals.withdrawn_outside - flow.withdrawn})
    before = [Stage(first, flow.in_cohort - sum(steps.values()), steps)] if steps else []
    return [*before, Stage("In the cohort", flow.in_cohort, unchosen), *testing]


def _how_chosen(tx: Connection, study: Study, chosen: int) -> Counted:
    """Empty if the waves drew them all."""
    if not study.row.has_roster:
        return {}
    stock = samples.read_stock(tx, study.row.key, max(len(study.names.strata), 1))[:-1]
    known, undrawn = (int(stock[..., state].sum()) for state in (Status.KNOWN, Status.UNDRAWN))
    others = _some({"Known with the roster": known, "Reported, not drawn": undrawn})
    return others and _some({"Drawn in a wave": chosen - known - undrawn}) | others


def _some(counts: Counted) -> Counted:
    return {name: people for name, people in counts.items() if people}
