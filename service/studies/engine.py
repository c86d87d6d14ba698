"""Whether a roster can be analysed from counts, and whether it is too large to be by person."""

import math
from collections.abc import Iterable

import numpy as np
from sqlalchemy import Connection

from core.cohort.roster import Roster
from core.tables import Ints
from service import limits, memory
from service.errors import InvalidInput
from service.storage import blocks, versions, waves
from service.studies import assays
from service.studies.outcome import Outcome
from service.studies.spec import StudySpec
from service.wording.voices import Sentence, Text

REGROUPED = Sentence(
    "This amendment adds people, or moves some to another group, after a wave has drawn. The "
    "groups would no longer tell each person's chance of a test, so the study would have to be "
    "analysed person by person."
)


def is_asked_for(spec: StudySpec, roster: Roster) -> bool:
    """Whether the settings or the columns call for an analysis by person, whatever the waves."""
    chosen = spec.needs_people or spec.engine == "by_person"
    return bool(chosen or roster.covariates or roster.extras)


def drawn_by_groups(tx: Connection, study: int, cell: Ints, replaced: Iterable[Ints] = ()) -> bool:
    """Whether these cells tell each person's probability of having been drawn.

    They do if every wave drew by group, nobody is new since, and each cell lay within one cell of
    that time. `replaced` are the cells of any such roster that is not yet stored as superseded.
    """
    if None in waves.probabilities(tx, study).values():
        return False
    stored = (blocks.unpack("cell", p, len(cell)) for p in versions.superseded(tx, study).values())
    now = cell[listed := cell >= 0]
    for then in (each[listed] for part in (stored, replaced) for each in part):
        origin = np.zeros(now.max() + 1, then.dtype)
        origin[now] = then
        if then.min() < 0 or (origin[now] != then).any():
            return False
    return True


def require_within_limits(
    spec: StudySpec,
    outcome: Outcome | None,
    roster: Roster,
    cause: Text | None = None,
) -> None:
    """For an analysis by person. `cause` is why it would be one, if that is not plain."""
    size, strata, covariates = len(roster.cell), len(roster.strata), roster.covariates
    width, z = sum(each.width for each in covariates), assays.of(spec).size(size)

    def refuse(field: str, message: Text) -> InvalidInput:
        return InvalidInput.at(field, Sentence("{a} {b}", a=cause, b=message) if cause else message)

    if width > limits.MODEL_COLUMNS:
        widest = max(covariates, key=lambda each: each.width)
        raise refuse(
            f"{widest.role}_column",
            f"The columns make {width:,} model columns, {widest.name!r} alone {widest.width}, and "
            f"the limit is {limits.MODEL_COLUMNS}. Drop some, or merge categories.",
        )
    if z.values > limits.MODEL_LEVELS or max(strata, 1) * z.terms > limits.MODEL_COLUMNS:
        raise refuse(
            "covariate_column" if strata else "levels",
            Sentence(
                "By person, Z has at most {levels} levels, and strata × levels may be at most "
                "{columns}. Merge some, or make a {@covariate_column} {@an_adjust_column}.",
                levels=limits.MODEL_LEVELS,
                columns=limits.MODEL_COLUMNS,
            ),
        )
    given = "With these columns and levels" if covariates else "By person, with these levels,"
    if size * (cells := width + 8 * z.values + z.indicators // 2) > limits.MODEL_CELLS:
        raise refuse(
            "body",
            f"{given} a study takes at most {limits.MODEL_CELLS // cells:,} people, and this has "
            f"{size:,}.",
        )
    levels: float = z.memory
    if outcome and outcome.type == "survival":
        is_competing = (roster.extras["cause"] > 1).any()
        levels *= memory.COMPETING_TIMES if is_competing else memory.SURVIVAL_TIMES
    each = memory.per_person(width, levels, z.indicators)
    if size * each > (spare := memory.spare()):
        more = math.ceil((size * each - spare) / limits.MEBIBYTE)
        raise refuse(
            "body",
            f"{given} the server's memory takes at most {int(spare // each):,} people, and this "
            f"has {size:,}. {'Drop columns, merge levels, or give' if covariates else 'Give'} each "
            f"worker {more:,} MiB more.",
        )
