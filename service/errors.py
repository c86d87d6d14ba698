"""Everything the service refuses, in its own terms. `web.problems` maps these onto HTTP."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from core.notices import Listing, Option
from service import limits
from service.wording.voices import API, Sentence, Text


@dataclass(frozen=True)
class Fault:
    """One thing wrong, at a request's field or at a file's row and column."""

    message: Text
    field: str | None = None
    row: int | None = None
    column: str | None = None

    @property
    def text(self) -> Sentence:
        """With its place."""
        place = [
            self.field and Option(self.field),
            self.row and f"row {self.row}",
            self.column and f"column {self.column}",
        ]
        where = [part for part in place if part]
        template = "{where}: {message}" if where else "{message}"
        return Sentence(template, where=Listing(where), message=self.message)

    def __str__(self) -> str:
        return str(self.text)


class DeconfoundError(Exception):
    """`str` gives the API's words for it. A page words its `detail` itself."""

    def __init__(
        self, detail: Text, faults: Sequence[Fault] = (), total: int | None = None
    ) -> None:
        super().__init__(API(detail))
        self.detail, self.faults = detail, faults[: limits.ERRORS_LISTED]
        self.total = len(faults) if total is None else total

    @classmethod
    def at(cls, field: str, message: Text) -> Self:
        return cls.listing([Fault(message, field)])

    @classmethod
    def listing(
        cls, faults: Sequence[Fault], total: int | None = None, at_least: bool = False
    ) -> Self:
        total = total or len(faults)
        more = f" (At least {total:,} errors.)" if at_least else f" ({total:,} errors in all.)"
        return cls(
            Sentence("{first}{more}", first=faults[0].text, more=more * (total > 1)), faults, total
        )


class InvalidInput(DeconfoundError):
    pass


class UnknownCalls(InvalidInput):
    """`calls` are those that need a level, each after the name of its confounder."""

    calls: Sequence[tuple[str | None, str]] = ()


class TooLarge(DeconfoundError):
    pass


class WrongMediaType(DeconfoundError):
    pass


class NotFound(DeconfoundError):
    pass


class Conflict(DeconfoundError):
    """The request is sound, but the study's state does not allow it."""


class Unauthenticated(DeconfoundError):
    pass


class Forbidden(DeconfoundError):
    pass


class Unavailable(DeconfoundError):
    """A passing fault: the same request may succeed later."""


class SetupError(DeconfoundError):
    """The operator must change something before the command can run."""
