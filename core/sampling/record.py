"""The sample as it happened: the waves, and what became of each person's sample and when.

It is keyed by person alone, so it stays true whatever is later learned about them.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Literal

import numpy as np

from core.sampling.elsewhere import Elsewhere
from core.tables import Bools, Floats, Ints

# A failed test is answered too. A result is known if it came with the roster.
Kind = Literal["cancelled", "unavailable", "available", "answered", "known", "retracted"]


class Status(IntEnum):
    """A sample's `State` in a word. These numbers are stored."""

    FREE = 0
    UNAVAILABLE = 1
    ORDERED = 2
    REPORTED = 3
    UNDRAWN = 4  # has a result, though no wave drew it
    KNOWN = 5


@dataclass(frozen=True)
class Wave:
    """`probability` computes each person's selection probability if free, to save memory.

    A wave drawn by group has each person's `cell` at the time, and took each cell's free people in
    one fixed random order. `present` marks who was in the cohort then, if not everyone was.
    """

    drawn: Ints
    probability: Callable[[], Floats]
    cell: Ints | None = None
    present: Bools | None = None


@dataclass(frozen=True)
class Event:
    """`after_wave` is the number of waves that had been ordered."""

    kind: Kind
    who: Ints
    after_wave: int


class State:
    """Everyone's sample at one time. `wave` is the last that drew it, or 0.

    A pick is `held` until it is released: cancelled, or lost and then found. A late answer makes
    it held again.
    """

    def __init__(self, size: int) -> None:
        self.wave = np.zeros(size, dtype=np.int64)
        self.held, self.answered, self.known, self.unavailable = np.zeros((4, size), dtype=np.bool_)

    @classmethod
    def resumed(cls, status: Ints, wave: Ints, unavailable: Bools) -> "State":
        """One that goes on as the state with this `status` would."""
        state = cls(0)
        state.wave, state.unavailable = wave, unavailable
        state.held = (status == Status.ORDERED) | (status == Status.REPORTED)
        state.answered, state.known = status >= Status.REPORTED, status == Status.KNOWN
        return state

    @property
    def status(self) -> Ints:
        cases = {
            Status.REPORTED: self.answered & (self.wave > 0),
            Status.KNOWN: self.known,
            Status.UNDRAWN: self.answered,
            Status.UNAVAILABLE: self.unavailable,
            Status.ORDERED: self.held,
        }
        return np.select(list(cases.values()), list(cases), Status.FREE)

    @property
    def free(self) -> Bools:
        return np.asarray(~(self.held | self.answered | self.unavailable))

    @property
    def at_lab(self) -> Bools:
        return np.asarray(self.held & ~self.answered & ~self.unavailable)

    def of(self, who: Ints) -> "State":
        part = State(0)
        vars(part).update({name: each[who] for name, each in vars(self).items()})
        return part

    def draw(self, number: int, who: Ints) -> None:
        self.wave[who], self.held[who] = number, True

    def apply(self, event: Event) -> None:
        who = event.who
        match event.kind:
            case "cancelled":
                self.held[who] = False
            case "unavailable":
                self.unavailable[who] = True
            case "available":
                self.unavailable[who] = False
                self.held[who] &= self.answered[who]
            case "answered" | "known":
                self.known[who] |= event.kind == "known"
                self.answered[who] = True
                self.held[who] = self.wave[who] > 0
            case "retracted":
                self.answered[who] = self.known[who] = False


@dataclass(frozen=True)
class Record:
    """Of `size` people. The `events` are in order. A sample drawn `elsewhere` is the first wave."""

    size: int
    waves: Sequence[Wave]
    events: Sequence[Event]
    elsewhere: Elsewhere | None = None

    def preceded_by(self, elsewhere: Elsewhere) -> "Record":
        """Nobody waits for its results. So a sample that has none, or loses it, is free again."""
        drawn, probability = elsewhere.drawn, elsewhere.probability
        answered, next_wave = np.zeros(self.size, np.bool_), np.full(self.size, np.inf)
        for before, wave in reversed([*enumerate(self.waves)]):
            next_wave[wave.drawn] = before
        events = []
        for event in self.events:
            events.append(replace(event, after_wave=event.after_wave + 1))
            own = event.who[drawn[event.who] & (next_wave[event.who] >= event.after_wave)]
            answered[own] |= event.kind == "answered"
            if event.kind == "retracted":
                events.append(Event("cancelled", own, event.after_wave + 1))
        events.insert(0, Event("cancelled", np.flatnonzero(drawn & ~answered), 1))
        first = Wave(np.flatnonzero(drawn), lambda: probability, present=probability > 0)
        return Record(self.size, [first, *self.waves], events, elsewhere)

    def replay(self) -> Iterator[tuple[State, Wave | None]]:
        """The state just before each wave, and last the state now. It changes in place."""
        state, events = State(self.size), defaultdict(list)
        for event in self.events:
            events[event.after_wave].append(event)
        for before, wave in enumerate([*self.waves, None]):
            for event in events[before]:
                state.apply(event)
            yield state, wave
            if wave:
                state.draw(before + 1, wave.drawn)

    def now(self) -> State:
        return [state for state, _ in self.replay()][-1]

    def entry(self) -> Ints:
        """For each person, the last wave that was ordered while they were not in the cohort, or 0.

        Those who left and came back entered anew.
        """
        last = np.zeros(self.size, dtype=np.int64)
        for number, wave in enumerate(self.waves, 1):
            if wave.present is not None:
                last[~wave.present] = number
        return last
