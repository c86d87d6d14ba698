"""What differs between two rosters, person by person."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from core.cohort.columns import Covariate
from core.cohort.roster import Extra
from core.notices import Notice
from core.tables import Bools, Floats, Ints
from service.studies.person_order import PersonOrder
from service.studies.roster_versions import Changes, PeopleChanged


@dataclass(frozen=True)
class Known:
    """What a roster tells of its people, in their `order`."""

    order: PersonOrder
    strata: Sequence[str]
    covariates: Sequence[Covariate]
    extras: Mapping[Extra, Floats]

    def design_columns(self) -> dict[str, Covariate]:
        cell = self.order.cell.astype(np.float64)
        numbers = {"outcome": self.extras.get("outcome", cell % 4 // 2), "treatment": cell % 2}
        numbers |= {name: self.extras[name] for name in ("time", "cause") if name in self.extras}
        numbers["weight"] = self.extras.get("weight", np.ones(len(cell)))
        found = {name: Covariate(name, "adjust", "number", v) for name, v in numbers.items()}
        strata = Covariate("stratum", "adjust", "category", cell // 4, self.strata or [""])
        return {**found, "stratum": strata}


def compare(old: Known, new: Known, tested: Ints) -> Changes:
    """`tested` are places in the old roster."""
    places = old.order.places_in(new.order)
    stays, is_tested = places >= 0, np.isin(np.arange(len(places)), tested)
    own, theirs = ({each.name: each for each in side.covariates} for side in (old, new))
    pairs = [(own[name], theirs[name]) for name in own if name in theirs]
    was, now = old.design_columns(), new.design_columns()
    pairs += [(was[name], now[name]) for name in was if name in now]
    differs: dict[str, Bools] = {}
    for before, after in pairs:
        is_weight = before.name == "weight" and before.name not in own
        found = _differs(before, after, stays, places[stays], is_weight)
        differs[before.name] = found | differs.get(before.name, False)

    def among(chosen: Bools) -> PeopleChanged:
        counts = {name: int((each & chosen[stays]).sum()) for name, each in differs.items()}
        return PeopleChanged(
            removed=int((chosen & ~stays).sum()),
            changed=int((np.any(list(differs.values()), axis=0) & chosen[stays]).sum()),
            columns={name: count for name, count in counts.items() if count},
        )

    return Changes(
        **dict(among(np.ones(len(places), dtype=np.bool_))),
        added=len(new.order.cell) - int(stays.sum()),
        columns_added=[name for name in theirs if name not in own],
        columns_removed=[name for name in own if name not in theirs],
        among_tested=among(is_tested),
    )


def _differs(old: Covariate, new: Covariate, stays: Bools, places: Ints, relative: bool) -> Bools:
    before, after = old.values[stays], new.values[places]
    if (old.kind == "category") != (new.kind == "category"):
        return np.asarray(np.isnan(before) != np.isnan(after))
    if old.kind == "category":
        codes = {name: code for code, name in enumerate(new.categories)}
        recoded = np.array([*(codes.get(name, -1) for name in old.categories), np.nan])
        before = recoded[np.nan_to_num(before, nan=-1).astype(np.int64)]
    if relative and len(before):
        # Weights are stored over their mean, which moves with the people.
        before = before * np.median(after / before)
    return np.asarray(~np.isclose(before, after, rtol=1e-12, atol=0, equal_nan=True))


def groups_tell_probabilities(old: PersonOrder, new: PersonOrder) -> bool:
    """Whether nobody is new, and each new cell's people all come from one old cell."""
    places = new.places_in(old)
    if places.min() < 0:
        return False
    pairs = new.cell * (old.cell.max() + 1) + old.cell[places]
    return len(np.unique(pairs)) == len(np.unique(new.cell))


def removal_notices(changes: Changes, people: int) -> Iterator[Notice]:
    if 2 * changes.removed > people:
        yield Notice("people_removed", removed=changes.removed, people=people)
    if changes.among_tested.removed:
        yield Notice("people_removed.tested", tested=changes.among_tested.removed)
