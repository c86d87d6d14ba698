"""Who is calling, and the sets of roles that routes admit."""

from dataclasses import dataclass
from typing import Literal

Role = Literal["admin", "reader", "lab"]

ADMINS: tuple[Role, ...] = ("admin",)
READERS: tuple[Role, ...] = ("admin", "reader")
REPORTERS: tuple[Role, ...] = ("admin", "lab")
EVERY_ROLE: tuple[Role, ...] = ("admin", "reader", "lab")
PUBLIC: tuple[Role, ...] = ()


@dataclass(frozen=True)
class Caller:
    name: str
    role: Role
    study_id: str | None = None

    @property
    def blind(self) -> bool:
        """Whether outcome, treatment and the estimate must be kept from this caller."""
        return self.role == "lab"


# The brackets keep these apart from any key's name.
KEYLESS = Caller("(no key)", "admin")
OPERATOR = Caller("(command line)", "admin")
