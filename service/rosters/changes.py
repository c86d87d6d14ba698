"""What differs between two rosters, person by person."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from core.cells import outcome_of, stratum_of, treatment_of
from core.cohort.columns import Covariate
from core.cohort.roster import OF_THE_OUTCOME, Roster
from core.notices import Listing, Notice
from core.tables import Bools, Floats
from service.studies.outcome import Outcome
from service.studies.roster import ColumnInfo, RosterInfo
from service.studies.roster_versions import Changes, PeopleChanged


def paired(old: Roster, new: Roster) -> Iterator[tuple[str, Covariate, Covariate]]:
    """The columns that both have. Both are over the study's index."""
    stays = old.listed & new.listed
    own, theirs = ({each.name: each for each in side.covariates} for side in (old, new))
    was, now = _design_columns(old), _design_columns(new)
    if "weight" in old.extras or "weight" in new.extras:
        before, after = (each.extras.get("weight", np.ones(len(stays))) for each in (old, new))
        # Weights are stored over their mean, which moves with the people.
        scale = np.median(after[stays] / before[stays]) if stays.any() else 1
        was["weight"], now["weight"] = _number(before * scale), _number(after)
    if "cluster" in old.extras and "cluster" in new.extras:
        was["cluster"], now["cluster"] = (_number(each.extras["cluster"]) for each in (old, new))
    for earlier, later in ((own, theirs), (was, now)):
        yield from ((name, earlier[name], later[name]) for name in earlier if name in later)


def compare(old: Roster, new: Roster, tested: Sequence[int]) -> Changes:
    stays, differs = old.listed & new.listed, dict[str, Bools]()
    own, theirs = ([each.name for each in side.covariates] for side in (old, new))
    for name, before, after in paired(old, new):
        differs[name] = differing(before, after, stays) | differs.get(name, False)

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


def differing(old: Covariate, new: Covariate, among: Bools) -> Bools:
    before, after = old.values, new.values
    if (old.kind == "category") != (new.kind == "category"):
        return _off_the_recoding(before, after, among)
    if old.kind == "category" and old.categories != new.categories:
        codes = {name: code for code, name in enumerate(new.categories)}
        recoded = np.array([*(codes.get(name, -1) for name in old.categories), np.nan])
        before = recoded[np.nan_to_num(before, nan=-1).astype(np.int64)]
    differs: Bools = (before != after) & among
    differs[differs] = ~np.isclose(before[differs], after[differs], 1e-12, 0, equal_nan=True)
    return differs


def _off_the_recoding(before: Floats, after: Floats, among: Bools) -> Bools:
    """From numbers to words or back, each value is taken to become what most of its people got."""
    found, known = (np.isnan(before) != np.isnan(after)) & among, among & ~np.isnan(before + after)
    codes = (np.unique(each[known], return_inverse=True)[1] for each in (before, after))
    coarse, fine = sorted(codes, key=lambda each: each.max(initial=0))
    pairs, pair, counts = np.unique(
        fine * (width := coarse.max(initial=0) + 1) + coarse,
        return_inverse=True,
        return_counts=True,
    )
    by_count = np.argsort(-counts, kind="stable")
    usual = by_count[np.unique(pairs[by_count] // width, return_index=True)[1]]
    found[known] = ~np.isin(pair, usual)
    return np.asarray(found)


def role_notices(old: RosterInfo, new: RosterInfo) -> Iterator[Notice]:
    """What changes though no value does."""
    before = {each.name: each for each in old.columns}
    recast = [
        Notice("part.recast", column=now.name, before=_use(was), after=_use(now))
        for now in new.columns
        if (was := before.get(now.name)) and (was.role, was.kind) != (now.role, now.kind)
    ]
    if recast:
        yield Notice("roles_changed", columns=Listing(recast))
    earlier, later = (each.outcome or Outcome() for each in (old, new))
    if earlier.horizon is not None and later.horizon is None:
        yield Notice("roles_changed.time", column=earlier.column, horizon=earlier.horizon)
    if earlier.weight_column and not later.weight_column:
        yield Notice("roles_changed.weight", column=earlier.weight_column)
    if earlier.cluster_column and not later.cluster_column:
        yield Notice("roles_changed.cluster", column=earlier.cluster_column)


def _use(column: ColumnInfo) -> Notice:
    return Notice(f"part.as_{column.kind}", proxy=column.role == "proxy")


def removal_notices(changes: Changes, people: int) -> Iterator[Notice]:
    if 2 * changes.removed > people:
        yield Notice("people_removed", removed=changes.removed, people=people)
    if changes.among_tested.removed:
        yield Notice("people_removed.tested", tested=changes.among_tested.removed)
