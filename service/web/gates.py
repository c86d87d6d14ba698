"""Bounds on how much heavy work one server process takes at once."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Literal

from service.errors import Unavailable

GateName = Literal["plans", "estimates", "simulations", "uploads", "large bodies"]

# How many run, and how many more may wait. Together they leave threads free for the lab's results.
SIZES: dict[GateName, tuple[int, int]] = {
    "plans": (2, 30),
    "estimates": (4, 124),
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

    @asynccontextmanager
    async def entered(self) -> AsyncIterator[None]:
        if not self._places:
            raise Unavailable(f"Too many {self._name} are under way. Try again shortly.")
        self._places -= 1
        try:
            async with self._turns:
                yield
        finally:
            self._places += 1
