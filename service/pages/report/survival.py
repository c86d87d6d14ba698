"""What a report shows of a time to an event that needs no model: Kaplan and Meier's curves."""

from dataclasses import dataclass

import numpy as np
from sqlalchemy import Connection

from core.cells import treatment_of
from core.cohort.follow_up import FollowUp
from core.cohort.roster import Roster
from core.tables import Floats, Ints
from service.storage import blocks
from service.studies.outcome import follow_up_of
from service.studies.roster import StoredRoster
from service.studies.study import Study

STEPS, TICKS = 200, 5


@dataclass(frozen=True)
class Observed:
    """Each pair is the untreated's and then the treated's. An exposure has the cohort's alone."""

    follow_up: FollowUp
    times: Floats
    risks: list[Floats]
    ticks: Floats
    at_risk: list[Ints]

    @property
    def competing(self) -> int:
        return int((self.follow_up.cause == 2).sum())

    @property
    def censored(self) -> int:
        return int(self.follow_up.lost.sum())


def observed(tx: Connection, study: Study) -> Observed | None:
    if not (study.outcome and study.outcome.type == "survival"):
        return None
    key = study.row.key
    stored = StoredRoster(
        study.roster, blocks.read(tx, key, blocks.ROSTER, "cell", *study.roster.extras)
    )
    listed = np.flatnonzero((cell := stored.cell()) >= 0)
    roster = Roster(cell[listed], extras=stored.extras(len(cell), listed))
    follow_up, treated = follow_up_of(study.outcome, roster.extras), treatment_of(roster.cell)
    assert follow_up is not None
    times, ticks = (np.linspace(0, follow_up.horizon, n + 1) for n in (STEPS, TICKS))
    weight, arms = roster.weight, [treated == arm for arm in range(1 + study.spec.has_treatment)]
    risks = [follow_up.of(arm).cumulative_incidence(weight[arm], times) for arm in arms]
    return Observed(follow_up, times, risks, ticks, [follow_up.of(a).at_risk(ticks) for a in arms])
