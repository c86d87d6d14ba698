"""The field types and small models that requests and responses share."""

import json
from collections.abc import Callable, Iterable, Mapping
from typing import Annotated, Any, Generic, Literal, Self, TypeVar, cast, dataclass_transform

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    SerializationInfo,
    StringConstraints,
    TypeAdapter,
    WithJsonSchema,
)
from pydantic.dataclasses import dataclass

from core.design import Role
from core.notices import Notice
from core.tables import GROUPS, Floats
from service import limits
from service.wording.voices import API, FOR_ROLE

T = TypeVar("T")
Row = TypeVar("Row")
EXAMPLE = "x-example"


def _whole(value: Any) -> Any:
    """R and JavaScript write some whole numbers as 1e+05 or 5.0."""
    if isinstance(value, float):
        if not value.is_integer():
            raise ValueError("Must be a whole number")
        return int(value)
    return value


def _text(value: Any) -> Any:
    """The number 1 stands for the name "1"."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return str(value) if type(value) in (int, float) else value


Whole = BeforeValidator(_whole)
Count = Annotated[int, Field(strict=True, ge=0, le=limits.COUNT), Whole]
Budget = Annotated[int, Field(strict=True, ge=0, le=limits.BUDGET), Whole]
Binary = Annotated[int, Field(strict=True, ge=0, le=1), Whole]
Probability = Annotated[float, Field(strict=True, ge=0, le=1, allow_inf_nan=False)]
Flag = Annotated[bool, Field(strict=True)]

PRINTABLE = r"^[^\x00-\x1f\x7f]*$"
Name = Annotated[
    str,
    StringConstraints(
        strip_whitespace=True, min_length=1, max_length=limits.NAME_LENGTH, pattern=PRINTABLE
    ),
]
NameOrNumber = Annotated[Name, BeforeValidator(_text, json_schema_input_type=Name | float)]
Group = Literal["y0t0", "y0t1", "y1t0", "y1t1"]
Reason = Annotated[
    str,
    StringConstraints(strip_whitespace=True, min_length=1, max_length=1000, pattern=r"^[^\x00]*$"),
]


def is_none(value: object) -> bool:
    """As a field's `exclude_if`: an answer leaves it out unless it was given."""
    return value is None


class Request(BaseModel):
    model_config = ConfigDict(extra="forbid")


@dataclass_transform(kw_only_default=True)
def compact(cls: type[T]) -> type[T]:
    """In place of Request, for an item that comes by the million: it takes far less memory."""
    return cast(type[T], dataclass(cls, slots=True, kw_only=True, config=Request.model_config))


def example(body: dict[str, Any]) -> ConfigDict:
    """The body that /docs offers to try. It travels as text, since FastAPI would drop its nulls."""
    return ConfigDict(json_schema_extra={EXAMPLE: json.dumps(body)})


class ByGroup(Request, Generic[T]):
    y0t0: T
    y0t1: T
    y1t0: T
    y1t1: T

    @classmethod
    def of(cls, values: Floats) -> Self:
        return cls(**dict(zip(GROUPS, values.tolist(), strict=True)))

    def values(self) -> list[T]:
        return [self.y0t0, self.y0t1, self.y1t0, self.y1t1]


class Counts(ByGroup[Count]):
    """People in each group: y is the outcome, t the treatment."""


class Probabilities(ByGroup[Probability]):
    """P(y, t) for an unlimited cohort. They sum to 1."""


class Revealed(ByGroup[list[Count]]):
    """Results in each group, a count for each level, in level order."""


class Guess(ByGroup[list[Probability]]):
    """A guess at P(Z | y, t): for each group, probabilities in level order that sum to 1."""


class TestsByGroup(ByGroup[int]):
    """A number of tests or people in each group."""


class Shares(ByGroup[float]):
    """Each group's share of the tests."""


class RevealedTotals(ByGroup[list[int]]):
    """Results in each group, a count for each level, in level order."""


class Labels(Request):
    """What t = 1 and y = 1 stand for. Effects are treated minus untreated, on this outcome."""

    treated: Reason = "t = 1"
    outcome: Reason = "y = 1"
    confounder: Reason | None = Field(
        None, exclude_if=is_none, description="What is tested. Absent if unset."
    )


def _worded(message: Notice | str, info: SerializationInfo) -> Any:
    if info.context is AS_DATA and isinstance(message, Notice):
        return _NOTICE.dump_python(message, mode="json")
    return API(message)


# A dump with this context keeps each message as data, so that a page can word it later.
AS_DATA: dict[str, Any] = {}
_NOTICE = TypeAdapter(Notice)
# A notice, which is worded as it is dumped, or a string from an answer that was dumped before.
Message = Annotated[
    Any,
    PlainValidator(
        lambda given: _NOTICE.validate_python(given) if isinstance(given, dict) else given
    ),
    PlainSerializer(_worded),
    WithJsonSchema({"type": "string"}),
]


class WarningMessage(BaseModel):
    code: str = Field(description="Stable; see docs/errors.md.")
    message: Message


def warnings_of(notices: Iterable[Notice]) -> list[WarningMessage]:
    return [WarningMessage(code=notice.code, message=notice) for notice in notices]


def in_role(answer: T, role: Role) -> T:
    """With each of its messages marked to be worded for what the study's test gives."""
    found: Any = answer
    if role == "confounder":
        return answer
    if isinstance(answer, Notice):
        found = Notice(FOR_ROLE, role=role, said=answer)
    elif isinstance(answer, list):
        found = [in_role(each, role) for each in answer]
    elif isinstance(answer, BaseModel):
        found = answer.model_copy(update={name: in_role(each, role) for name, each in answer})
    return cast(T, found)


class Paging(Request):
    cursor: str | None = Field(None, pattern=r"^[0-9]{1,9}$", description="A `next_cursor`.")
    limit: int = Field(100, ge=1, le=1000)

    @property
    def after(self) -> int:
        return int(self.cursor or 0)


class Page(BaseModel, Generic[T]):
    items: list[T]
    next_cursor: str | None = Field(description="Pass as `cursor` for more; null on the last page.")

    @classmethod
    def of(cls, paging: Paging, rows: Mapping[int, Row], present: Callable[[Row], T]) -> Self:
        """`rows` go by position; one past the limit shows that there is another page."""
        shown = list(rows)[: paging.limit]
        cursor = str(shown[-1]) if len(rows) > paging.limit else None
        return cls(items=[present(rows[position]) for position in shown], next_cursor=cursor)


class FileQuery(Request):
    """The options that every table file takes."""

    id_column: Name | None = Field(None, description="By default, a usual name such as sample_id.")
    sheet: Name | None = Field(None, description="In a workbook with several that could be meant.")
    row_names: bool | None = Field(
        None, description="Whether each row starts with a name that the header has no cell for."
    )
    keep_where: list[Name] = Field(
        [], max_length=100, description="Read only the rows with these values, as in PARAMCD=OS."
    )
    encoding: Name | None = Field(None, description="Such as cp1250, if detection gets it wrong.")
