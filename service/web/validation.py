"""A large JSON body validated a piece at a time.

So its mistakes are never all built, nothing is kept once there is one, and no single step holds the
interpreter for long. Arrays that the model marks wait in a temporary file.

What is kept of a piece is validated again as part of its model. So it is kept as it was sent,
unless it is a finished model, which pydantic takes as it is.
"""

from collections.abc import Iterator, Sequence
from functools import cache
from types import GenericAlias, UnionType
from typing import IO, Annotated, Any, Union, get_args, get_origin

from pydantic import TypeAdapter, ValidationError
from pydantic.fields import FieldInfo

from service import limits, memory
from service.errors import Fault, InvalidInput, TooLarge
from service.spool import Spool, is_spooled
from service.web.json_pieces import Large, Pieces
from service.web.problems import fault_of

Place = tuple[str | int, ...]

_DEEPEST = 200
# What an import's ledger takes at the peak, which is the most of any part that is held.
_BYTES_PER_CHARACTER = 2.5


def validated(file: IO[str], model: type) -> Any:
    pieces = Pieces(file)
    checker = _Checker(pieces)
    found = checker.value(model, ("body",))
    pieces.finish()
    if not checker.total:
        found = checker.check(_adapter(model), found, ("body",))
    if checker.total:
        raise InvalidInput.listing(checker.first, checker.total)
    return found


class _Checker:
    """Where the kind is None, a value is only read past."""

    def __init__(self, pieces: Pieces) -> None:
        self.pieces, self.first, self.total = pieces, list[Fault](), 0
        self.spool, self.spooled_characters = Spool(), 0
        self.most_held = max(limits.FILE_BYTES, memory.spare() / _BYTES_PER_CHARACTER)

    def value(self, kind: Any, place: Place) -> Any:
        opener = self.pieces.peek()
        if opener not in ("[", "{"):
            return self.pieces.scalar()
        if len(place) > _DEEPEST:
            raise self.pieces.fault("it is nested too deeply")
        shape, most = _shape(kind, opener)
        if kind is not None and shape is None:
            self._note(
                "type", f"This cannot be {'a list' if opener == '[' else 'an object'}", place
            )
        if opener == "[":
            return self._array(shape and get_args(shape)[0], most, place)
        return self._object(shape, most, place)

    def check(self, adapter: TypeAdapter[Any], value: Any, place: Place, offset: int = 0) -> Any:
        try:
            return adapter.validate_python(value, context=self.spool)
        except ValidationError as error:
            for each in error.errors(include_url=False, include_context=False, include_input=False):
                within = each["loc"]
                if offset and isinstance(within[0], int):
                    within = (within[0] + offset, *within[1:])
                self._note(each["type"], each["msg"], (*place, *within))
        return None

    def _array(self, item: Any, most: int, place: Place) -> list[Any]:
        items, count = list[Any](), 0
        for run in self.pieces.members():
            before = self.total
            if isinstance(run, Large):
                run = [self.value(item, (*place, count))]
            if item is not None and self.total == before:
                checked = self.check(_adapter(GenericAlias(list, item)), run, place, count)
                items += (checked or ()) if _is_model(item) else run
            count += len(run)
            self._limit(count, most, place)
            if self.total:
                items.clear()
            elif self.pieces.position - self.spooled_characters > self.most_held:
                raise TooLarge(
                    f"This worker's memory takes {self.most_held / limits.MEBIBYTE:,.0f} MiB of a "
                    "body, beside its columns and chances. Give each worker more."
                )
        return items

    def _object(self, shape: Any, most: int, place: Place) -> dict[str, Any]:
        fields: dict[str, FieldInfo] | None = getattr(shape, "__pydantic_fields__", None)
        found: dict[str, Any] = {}
        for run in self.pieces.members():
            before = self.total
            if isinstance(run, Large):
                kind = _member_kind(shape, run.key)
                held = self.pieces.position - self.spooled_characters
                run = {run.key: self.value(kind, (*place, run.key))}
                if is_spooled(kind):
                    self.spooled_characters = self.pieces.position - held
                # It has been checked in pieces, and is again as part of the whole.
                if kind is not None and isinstance(next(iter(run.values())), list | dict):
                    found |= run
                    continue
            assert isinstance(run, dict)
            if fields is not None:
                self._check_fields(shape, run, place)
                found |= {key: each for key, each in run.items() if key in fields}
            elif shape is not None and self.total == before:
                self.check(_adapter(shape), run, place)
                found |= run
                self._limit(len(found), most, place)
        for name, field in (fields or {}).items():
            if field.is_required() and name not in found:
                self._note("missing", "", (*place, name))
        return found

    def _check_fields(self, model: Any, run: dict[str, Any], place: Place) -> None:
        for key, value in run.items():
            if (kind := _member_kind(model, key)) is None:
                self._note("extra_forbidden", "", (*place, key))
            else:
                self.check(_adapter(kind), value, (*place, key))

    def _limit(self, count: int, most: int, place: Place) -> None:
        if count > most:
            self._note("too_long", f"It should have at most {most:,} items", place)
            raise InvalidInput.listing(self.first, self.total, at_least=True)

    def _note(self, kind: str, message: str, place: Place) -> None:
        self.total += 1
        if len(self.first) < limits.ERRORS_LISTED:
            self.first.append(fault_of({"type": kind, "msg": message, "loc": place}))
        if self.total > limits.ERRORS_COUNTED:
            raise InvalidInput.listing(self.first, self.total, at_least=True)


@cache
def _adapter(kind: Any) -> TypeAdapter[Any]:
    return TypeAdapter(kind)


def _is_model(kind: Any) -> bool:
    return hasattr(kind, "__pydantic_fields__")


def _member_kind(shape: Any, key: str) -> Any:
    if _is_model(shape):
        return _field_kinds(shape).get(key)
    return shape and get_args(shape)[1]


@cache
def _field_kinds(model: Any) -> dict[str, Any]:
    return {name: field.rebuild_annotation() for name, field in model.__pydantic_fields__.items()}


def _shape(kind: Any, opener: str) -> tuple[Any, int]:
    """The form of this kind that starts so, if any, and its greatest length."""
    for form, most in _forms(kind, limits.ROWS):
        if get_origin(form) in (list, Sequence):
            # One mapping of calls may stand for a list of one.
            return (form, most) if opener == "[" else _shape(get_args(form)[0], opener)
        if opener == "{" and (get_origin(form) is dict or _is_model(form)):
            return form, most
    return None, 2**62


def _forms(kind: Any, most: int) -> Iterator[tuple[Any, int]]:
    if get_origin(kind) is Annotated:
        inner, *notes = get_args(kind)
        notes = [each for note in notes for each in getattr(note, "metadata", [note])]
        yield from _forms(
            inner, min(getattr(note, "max_length", None) or most for note in [*notes, None])
        )
    elif get_origin(kind) in (Union, UnionType):
        for each in get_args(kind):
            yield from _forms(each, most)
    else:
        yield kind, most
