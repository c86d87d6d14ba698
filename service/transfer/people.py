"""The part of an export that only a study of people has: its columns."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from core.cohort.columns import Covariate
from core.cohort.roster import Extra
from core.tables import Bools, Floats, Ints
from service.storage import people, samples
from service.studies.outcome import Outcome
from service.studies.person_order import OrderedColumns, order_columns, require_within_limits
from service.studies.study import Study
from service.transfer.contents import Contents
from service.transfer.document import ExportedColumn, StudyExport
from service.transfer.values import require

_POSSIBLE: dict[Extra, Callable[[Floats], Bools]] = {
    "outcome": np.isfinite,
    "weight": lambda values: values > 0,
    "censoring": lambda values: values > 0,
    "time": lambda values: values >= 0,
    "cause": lambda values: np.isin(values, (0, 1, 2)),
}


def write_columns(
    described: dict[str, Any] | None, packed: Sequence[bytes], places: Ints | None = None
) -> dict[str, Any]:
    """For the people at these `places`, or in their stored order."""
    if described is None:
        return {"columns": [], "extras": {}}
    rows = slice(None) if places is None else places
    columns = people.unpack(described, packed)
    return {
        "columns": ({**vars(each), "values": each.values[rows]} for each in columns),
        "extras": {name: v[rows] for name, v in people.unpack_extras(described, packed).items()},
    }


def read(document: StudyExport, study: Study, contents: Contents) -> OrderedColumns | None:
    runs = [(run, names) for run, names in contents.roster if run.cell >= 0]
    size = sum(len(names) for _, names in runs)
    measured = study.spec.needs_people and study.spec.has_cohort
    extras = read_extras(document.extras, study.outcome, size)
    if not (document.by_person or document.columns or extras or measured):
        return None
    require(runs, "roster", "a study with covariates or a measure has one")
    ids = np.array([name for _, names in runs for name in names], dtype=object)
    cells = np.repeat([run.cell for run, _ in runs], [len(names) for _, names in runs])
    covariates = read_columns(document.columns, size)
    require_within_limits(study.spec, study.outcome, size, covariates)
    return order_columns(
        document.seed, ids, samples.ranks(document.seed, ids), cells, covariates, extras
    )


def read_extras(
    given: Mapping[Extra, Any], outcome: Outcome | None, size: int, at: str = ""
) -> dict[Extra, Floats]:
    continuous = outcome is not None and outcome.type == "continuous"
    require(continuous == ("outcome" in given), f"{at}extras", "they belie the outcome")
    survival = outcome is not None and outcome.type == "survival"
    timed = survival == ("time" in given) == ("cause" in given)
    require(
        timed and (not survival or (outcome and outcome.horizon)),
        f"{at}extras",
        "they belie the outcome",
    )
    extras = {name: np.asarray(values) for name, values in given.items()}
    for name, values in extras.items():
        sound = len(values) == size and _POSSIBLE[name](values).all()
        require(sound, f"{at}extras.{name}", "it does not have a possible value for each sample")
    return extras


def read_columns(given: Sequence[ExportedColumn], size: int, at: str = "") -> list[Covariate]:
    return [_covariate(each, size, f"{at}columns[{index}]") for index, each in enumerate(given)]


def _covariate(column: ExportedColumn, size: int, at: str) -> Covariate:
    values = np.asarray(column.values)
    require(len(values) == size, at, "it does not have a value for each sample")
    known = values[~np.isnan(values)]
    coded = column.kind != "category" or np.isin(known, range(len(column.categories))).all()
    require(coded, at, "a value is not one of its categories")
    return Covariate(column.name, column.role, column.kind, values, column.categories)
