"""Deadlines for a database that has frozen. Its kernel still answers, so no TCP timeout fires."""

import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_LOOK_EVERY_SECONDS = 0.2


class Watchdog:
    def __init__(self) -> None:
        self._deadlines: dict[socket.socket, float] = {}
        self._lock = threading.Lock()
        self._watching = False

    @contextmanager
    def within(self, seconds: float, descriptor: int) -> Iterator[None]:
        """Past the deadline the socket is shut, which the driver takes as a lost connection."""
        with socket.fromfd(descriptor, socket.AF_INET, socket.SOCK_STREAM) as copy:
            with self._lock:
                self._deadlines[copy] = time.monotonic() + seconds
                if not self._watching:
                    threading.Thread(target=self._watch, daemon=True).start()
                    self._watching = True
            try:
                yield
            finally:
                with self._lock:
                    del self._deadlines[copy]

    def _watch(self) -> None:
        while True:
            time.sleep(_LOOK_EVERY_SECONDS)
            with self._lock:
                if not self._deadlines:
                    self._watching = False
                    return
                for each, deadline in self._deadlines.items():
                    if deadline < time.monotonic():
                        with suppress(OSError):
                            each.shutdown(socket.SHUT_RDWR)
