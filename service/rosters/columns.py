"""How a roster's covariates were read, as answered."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from pydantic import BaseModel, Field

from core.cohort.columns import Covariate, Kind, Role, model_columns
from core.notices import Listing, Notice, count_in
from core.tables import Ints
from service.readers.numbers import suspect_codes
from service.studies.outcome import code_notice


class ColumnRead(BaseModel):
    name: str
    role: Role
    kind: Kind
    missing: int = Field(description="People without a value. They get an indicator of their own.")
    lowest: float | None = Field(description="Null for categories.")
    highest: float | None
    categories: dict[str, int] | None = Field(description="The people in each. Null for numbers.")
    suspect_code: float | None = Field(None, description="A value that may stand for missing.")
    model_columns: int = Field(description="0 if it is constant, or the others already tell it.")


def describe(covariates: Sequence[Covariate], cells: Ints) -> list[ColumnRead]:
    sources, found = model_columns(covariates, cells).source, []
    for each in covariates:
        known = each.values[~np.isnan(each.values)]
        categories, ends = None, (known.min(), known.max()) if len(known) else (None, None)
        if each.kind == "category":
            counts = np.bincount(known.astype(np.int64), minlength=len(each.categories)).tolist()
            categories, ends = dict(zip(each.categories, counts, strict=True)), (None, None)
        found.append(
            ColumnRead(
                name=each.name,
                role=each.role,
                kind=each.kind,
                missing=each.missing,
                lowest=ends[0],
                highest=ends[1],
                categories=categories,
                suspect_code=None if categories else next(iter(suspect_codes(known)), None),
                model_columns=sources.count(each.name),
            )
        )
    return found


def code_notices(columns: Iterable[Covariate]) -> Iterator[Notice]:
    for each in (each for each in columns if each.kind != "category"):
        if codes := suspect_codes(each.values[~np.isnan(each.values)]):
            yield code_notice(each.name, codes)


def column_notices(columns: Sequence[ColumnRead]) -> Iterator[Notice]:
    if gaps := [count_in(each.missing, repr(each.name)) for each in columns if each.missing]:
        yield Notice("missing_values", gaps=Listing(gaps))
    if idle := [each.name for each in columns if not each.model_columns]:
        yield Notice("redundant_columns", columns=Listing(idle))
