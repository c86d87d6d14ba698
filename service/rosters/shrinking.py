"""A study's roster, and the frames of its earlier versions, without some people."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from sqlalchemy import Connection

from core.cohort.columns import Covariate
from core.tables import Bools
from service.analysis.inputs import GuessedStratum
from service.errors import Conflict
from service.fields import Counts
from service.rosters.changes import Known
from service.rosters.regrouping import regroup
from service.storage import erasure, people, samples, studies, versions, waves
from service.storage.versions import Frame
from service.studies import roster_versions
from service.studies.person_order import PersonOrder, order_columns
from service.studies.study import Study


def require_both_arms(order: PersonOrder, kept: Bools) -> None:
    for arm, name in enumerate(("untreated", "treated")):
        if (own := order.cell % 2 == arm).any() and not kept[own].any():
            raise Conflict(
                f"That would leave nobody {name}, and so no effect to estimate. Nobody was "
                "withdrawn. Amend the roster first, or delete the study, which erases everyone."
            )


def shrink_roster(tx: Connection, study: Study, old: Known, kept: Bools) -> Study:
    """The others' samples are deleted already. No stratum or category of theirs alone is left."""
    key, order = study.row.key, old.order
    names = [each.sample_id for each in samples.everyone(tx, key)]
    ids = np.array(names, dtype=np.object_)[np.argsort(order.places(names))]
    present, stratum = np.unique(order.cell[kept] // 4, return_inverse=True)
    cells = 4 * stratum + order.cell[kept] % 4
    extras = {name: values[kept] for name, values in old.extras.items()}
    if "weight" in extras:
        extras["weight"] /= extras["weight"].mean()
    covariates = [_only(each, kept) for each in old.covariates]
    new = order_columns(order.seed, ids, order.ranks[kept], cells, covariates, extras)
    regroup(tx, key, new.lookup, ids[new.order])
    people.clear(tx, key)
    if by_person := study.row.people is not None:
        new.store(tx, key)

    sizes = np.bincount(cells, minlength=4 * len(present)).reshape(-1, 4).astype(np.float64)
    cohort: dict[str, Any] = {"counts": Counts.of(sizes[0])}
    if study.spec.strata:
        named = zip((study.spec.strata[x].name for x in present), sizes, strict=True)
        cohort = {"strata": [GuessedStratum(name=name, counts=Counts.of(n)) for name, n in named]}
    spec, described = study.spec.changed(**cohort).stored(), new.described if by_person else None
    return Study(studies.change(tx, key, spec=spec, people=described))


def _only(covariate: Covariate, kept: Bools) -> Covariate:
    values, categories = covariate.values[kept], covariate.categories
    if covariate.kind == "category":
        known = ~np.isnan(values)
        used, values[known] = np.unique(values[known], return_inverse=True)
        categories = [categories[int(code)] for code in used]
    return replace(covariate, values=values, categories=categories)


def earlier_orders(tx: Connection, study: Study) -> Iterator[tuple[int, PersonOrder]]:
    for number, frame in versions.frames(tx, study.row.key).items():
        yield number, PersonOrder(study.row.seed, *frame.unpacked())


def shrink_frames(tx: Connection, study: Study, ids: Sequence[str]) -> None:
    """With the probabilities of the waves that drew from them, which are in the same order."""
    key = study.row.key
    listed, ordered = versions.listed(tx, key), range(1, waves.last_number(tx, key) + 1)
    for number, order in earlier_orders(tx, study):
        if not (places := sorted(set(order.places(ids).tolist()) - {-1})):
            continue
        kept = ~np.isin(np.arange(len(order.cell)), places)
        moved = np.cumsum(kept) - 1
        tied = {name: int(moved[at]) for name, at in order.tied.items() if kept[at]}
        versions.set_frame(tx, key, number, Frame.of(order.cell[kept], order.ranks[kept], tied))
        for wave in ordered:
            if roster_versions.at_wave(listed, wave) == number:
                erasure.delete_probabilities(tx, key, wave, places)
