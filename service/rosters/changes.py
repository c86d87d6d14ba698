"""What differs between two rosters, person by person."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from core.cells import outcome_of, stratum_of, treatment_of
from core.cohort.columns import Covariate
from core.cohort.roster import OF_THE_OUTCOME, Roster
from core.notices import Notice
from core.tables import Bools
from service.studies.roster_versions import Changes, PeopleChanged


def compare(old: Roster, new: Roster, tested: Sequence[int]) -> Changes:
    """Both are over the study's index."""
    stays, differs = old.listed & new.listed, dict[str, Bools]()
    own, theirs = ({each.name: each for each in side.covariates} for side in (old, new))
    was, now = _design_columns(old), _design_columns(new)
    if "weight" in old.extras or "weight" in new.extras:
        before, after = (each.extras.get("weight", np.ones(len(stays))) for each in (old, new))
        # Weights are stored over their mean, which moves with the people.
        scale = np.median(after[stays] / before[stays]) if stays.any() else 1
        was["weight"], now["weight"] = _number(before * scale), _number(after)
    for earlier, later in ((own, theirs), (was, now)):
        for name in (name for name in earlier if name in later):
            differs[name] = _differs(earlier[name], later[name], stays) | differs.get(name, False)

    def among(chosen: Sequence[int] | slice) -> PeopleChanged:
        counts = {name: int(each[chosen].sum()) for name, each in differs.items()}
        return PeopleChanged(
            removed=int((old.listed & ~stays)[chosen].sum()),
            changed=int(np.any([each[chosen] for each in differs.values()], axis=0).sum()),
            columns={name: count for name, count in counts.items() if count},
        )

    return Changes(
        **dict(among(slice(None))),
        added=int((new.listed & ~stays).sum()),
        columns_added=[name for name in theirs if name not in own],
        columns_removed=[name for name in own if name not in theirs],
        among_tested=among(tested),
    )


def _design_columns(roster: Roster) -> dict[str, Covariate]:
    cell, extras = roster.cell, roster.extras
    numbers: dict[str, NDArray[Any]] = {
        "outcome": outcome_of(cell),
        "treatment": treatment_of(cell),
    }
    numbers |= {name: extras[name] for name in OF_THE_OUTCOME if name in extras}
    strata = stratum_of(cell).astype(np.float64), roster.strata or [""]
    found = {name: _number(values) for name, values in numbers.items()}
    return found | {"stratum": Covariate("", "adjust", "category", *strata)}


def _number(values: NDArray[Any]) -> Covariate:
    return Covariate("", "adjust", "number", values)


def _differs(old: Covariate, new: Covariate, among: Bools) -> Bools:
    before, after = old.values, new.values
    if (old.kind == "category") != (new.kind == "category"):
        return np.asarray((np.isnan(before) != np.isnan(after)) & among)
    if old.kind == "category" and old.categories != new.categories:
        codes = {name: code for code, name in enumerate(new.categories)}
        recoded = np.array([*(codes.get(name, -1) for name in old.categories), np.nan])
        before = recoded[np.nan_to_num(before, nan=-1).astype(np.int64)]
    differs: Bools = (before != after) & among
    differs[differs] = ~np.isclose(before[differs], after[differs], 1e-12, 0, equal_nan=True)
    return differs


def removal_notices(changes: Changes, people: int) -> Iterator[Notice]:
    if 2 * changes.removed > people:
        yield Notice("people_removed", removed=changes.removed, people=people)
    if changes.among_tested.removed:
        yield Notice("people_removed.tested", tested=changes.among_tested.removed)
