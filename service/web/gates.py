"""Bounds on how much heavy work one server process takes at once."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, nullcontext
from typing import Literal
from weakref import WeakValueDictionary

from service.errors import Unavailable

GateName = Literal["plans", "estimates", "large studies", "simulations", "uploads", "large bodies"]

# How many run, and how many more may wait. Together they leave threads free for the lab's results.
SIZES: dict[GateName, tuple[int, int]] = {
    "plans": (2, 30),
    "estimates": (4, 124),
    "large studies": (2, 30),
    "simulations": (1, 3),
    "uploads": (2, 14),
    "large bodies": (2, 62),
}


class Gate:
    def __init__(self, name: GateName) -> None:
        running, waiting = SIZES[name]
        self._name = name
        self._places = running + waiting
        self._turns = asyncio.Semaphore(running)
        self._alike = WeakValueDictionary[str, asyncio.Lock]()

    @asynccontextmanager
    async def entered(self, asking: str | None = None) -> AsyncIterator[None]:
        """Those `asking` the same go one by one in a single turn, and find the answer stored."""
        if not self._places:
            raise Unavailable(f"Too many {self._name} are under way. Try again shortly.")
        self._places -= 1
        try:
            first = self._alike.setdefault(asking, asyncio.Lock()) if asking else nullcontext()
            async with first, self._turns:
                yield
        finally:
            self._places += 1
