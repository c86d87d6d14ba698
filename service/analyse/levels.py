"""A study's levels, from the results in its file."""

import re
from typing import Any

from service import limits
from service.errors import InvalidInput
from service.readers.source import Upload
from service.readers.values import UNKNOWN, binary, plain
from service.rosters import reading
from service.rosters.schemas import CohortQuery
from service.storage.tables import FAILED
from service.studies.spec import StudySpec

# More numbers than this are no codes for levels.
MOST_CODES = 10
_NO_RESULT = UNKNOWN | {"not tested", "untested", "not done", "nd", "n.d.", "pending", "not typed"}
_NUMBER = re.compile(r"-?\d*[.,]?\d+")


def from_file(upload: Upload, query: CohortQuery, role: str) -> dict[str, Any]:
    """The study's `levels`, or with several columns of results, its `confounders`."""
    columns = query.result_column
    parts = [{"name": name, "levels": 2} for name in columns]
    fields = {"name": "levels", "budget": 0, "confounders": parts, "confounder_model": "additive"}
    spec = StudySpec.model_validate(fields).model_copy(update={"role": role})
    known = reading.parse(spec, upload, query).known.values()
    upload.file.seek(0)
    found = []
    for at, (name, own) in enumerate(spec.interpreters().items()):
        texts = {z[at] for _, z in known if z[at]}
        found.append(_levels(str(name), {t for t in texts if own.level([t]) != FAILED}))
    if role == "outcome":
        found = [_event_last(each) for each in found]
    if len(found) == 1:
        return {"levels": found[0]}
    return {"confounders": [{"name": n, "levels": z} for n, z in zip(columns, found, strict=True)]}


def _event_last(levels: list[str]) -> list[str]:
    if sorted(map(str, map(binary, levels))) != ["0", "1"]:
        message = f"Name the two results, with the event last. The file has {', '.join(levels)}."
        raise InvalidInput.at("levels", message)
    return sorted(levels, key=lambda each: bool(binary(each)))


def _levels(column: str, texts: set[str]) -> list[str]:
    """Numbers go by their size, and words whatever their case. The least spelling names each."""
    levels = {plain(text): text for text in sorted(texts, reverse=True)}
    is_number = [bool(_NUMBER.fullmatch(each)) for each in levels]
    if unknown := sorted(levels.keys() & _NO_RESULT):
        raise InvalidInput.at(
            "result_column",
            f"Column {column!r} has {unknown[0]!r}. Leave the result blank for someone who was "
            "not tested. If it is a level, give --levels.",
        )
    if len(levels) < 2:
        message = f"Column {column!r} has {len(levels)} different results, and it takes two."
        raise InvalidInput.at("result_column", message)
    if len(levels) > limits.MODEL_LEVELS or sum(is_number) > MOST_CODES:
        raise InvalidInput.at(
            "result_column",
            f"Column {column!r} has {len(levels):,} different results. If it is a quantity, name "
            "it with --measure. If not, give --levels.",
        )
    if all(is_number):
        return sorted(levels, key=lambda each: float(each.replace(",", ".")))
    return [levels[key] for key in sorted(levels)]
