"""Everything the service refuses, in its own terms. `web.problems` maps these onto HTTP."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from service import limits


@dataclass(frozen=True)
class Fault:
    """One thing wrong, at a request's field or at a file's row and column."""

    message: str
    field: str | None = None
    row: int | None = None
    column: str | None = None

    def __str__(self) -> str:
        place = [
            self.field,
            self.row and f"row {self.row}",
            self.column and f"column {self.column}",
        ]
        where = ", ".join(part for part in place if part)
        return f"{where}: {self.message}" if where else self.message


class DeconfoundError(Exception):
    def __init__(self, detail: str, faults: Sequence[Fault] = (), total: int | None = None) -> None:
        super().__init__(detail)
        self.faults = faults[: limits.ERRORS_LISTED]
        self.total = len(faults) if total is None else total

    @classmethod
    def at(cls, field: str, message: str) -> Self:
        return cls.listing([Fault(message, field)])

    @classmethod
    def listing(
        cls, faults: Sequence[Fault], total: int | None = None, at_least: bool = False
    ) -> Self:
        total = total or len(faults)
        more = f" (At least {total:,} errors.)" if at_least else f" ({total:,} errors in all.)"
        return cls(f"{faults[0]}{more * (total > 1)}", faults, total)


class InvalidInput(DeconfoundError):
    pass


class UnknownCalls(InvalidInput):
    """`calls` are those that need a level, for the study's confounder of that name."""

    confounder: str | None = None
    calls: Sequence[str] = ()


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
