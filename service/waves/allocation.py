"""How many of a wave's tests each group gets, and whether the study has room for them."""

from dataclasses import replace

import numpy as np

from core.cells import in_stratum
from core.notices import Group
from core.planning.apportion import apportion
from core.policies import allocate
from core.tables import Floats
from service import limits
from service.errors import Conflict, InvalidInput
from service.studies.study import Study
from service.studies.tally import Totals
from service.waves.schemas import WaveRequest
from service.wording.voices import Sentence


def require_room(study: Study, totals: Totals, size: int, field: str) -> None:
    possible = min(size, int(totals.tests.room.sum()))
    if not possible:
        raise Conflict("Nobody is left to test: everyone is tested, at the lab or unavailable.")
    if possible > totals.left:
        raise Conflict.at(
            field,
            Sentence(
                "{left:#test is|tests are} left of the budget, with {spent:,} spent and "
                "{at_lab:,} at the lab. Order fewer, raise the budget or cancel a wave.",
                left=totals.left,
                spent=totals.spent,
                at_lab=totals.at_lab,
            ),
        )
    if study.row.has_roster and possible > limits.ROSTER_WAVE:
        raise InvalidInput.at(field, f"A wave draws at most {limits.ROSTER_WAVE:,} samples.")


def by_policy(study: Study, totals: Totals, size: int, newcomers: Floats | None) -> Floats:
    """What is owed to newcomers, or for failed tests, comes first. The policy places the rest."""
    tests, owed = totals.tests, totals.to_replace.ravel()
    if newcomers is not None:
        owed = np.minimum(owed + newcomers.ravel(), tests.room.ravel())
    first = np.minimum(owed.sum(), size)
    least = np.minimum(owed, 1) * (newcomers is not None and first >= (owed > 0).sum())
    replacements = apportion(owed, first, least, owed).reshape(-1, 4)
    tests = replace(tests, at_lab=tests.at_lab + replacements, room=tests.room - replacements)
    return replacements + allocate(study.design, tests, size - int(first))


def as_requested(study: Study, totals: Totals, request: WaveRequest) -> Floats:
    room, names = totals.tests.room, study.names.strata
    if request.allocation:
        field, wanted = "allocation", np.array([list(dict(request.allocation).values())], float)
        free = room.sum(axis=0, keepdims=True)
    else:
        field, wanted, free = "strata", np.zeros_like(room), room
        for index, each in enumerate(request.strata or []):
            if each.name not in names:
                raise InvalidInput.at(f"strata[{index}].name", "The study has no such stratum.")
            wanted[names.index(each.name)] += list(dict(each.allocation).values())
    if not wanted.any():
        raise InvalidInput.at(field, "Order at least one test.")
    for x, h in np.argwhere(wanted > free).tolist():
        group = Group(h) if request.allocation else study.group(in_stratum(h, x))
        raise Conflict.at(
            field,
            Sentence(
                "Only {free:#person is|people are} left to test in {group}.",
                free=free[x, h],
                group=group,
            ),
        )
    if request.strata:
        return wanted
    have = totals.tests.committed.T
    sizes, total = study.design.cohort.sizes.T, have.sum(axis=-1) + wanted[0]
    return (apportion(sizes, total, have, have + room.T) - have).T
