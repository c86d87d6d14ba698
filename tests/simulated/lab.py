"""A study of people run in memory, through the same analysis that the service uses."""

from dataclasses import replace

import numpy as np

from core import tables
from core.design import Design, Tests
from core.inference.analysis import Analysis, Testing
from core.policies import allocate
from core.sampling.record import Event, Kind, Record, State, Wave
from core.tables import Bools, Floats, Ints
from tests.simulated.populations import Cohort


class Lab:
    """People go by their places in the cohort, as indices or as a mask."""

    def __init__(self, cohort: Cohort, rng: np.random.Generator, **options: object) -> None:
        people, self.cohort, self.rng = cohort.people, cohort, rng
        levels = tuple(map(str, range(cohort.levels or 1)))
        strata = tuple(f"stratum {x}" for x in range(people.strata)) if people.strata > 1 else ()
        design = Design(cohort.counts, tables.Names(levels, strata), "adaptive", panel=cohort.panel)
        self.design = replace(design, **options)
        self.names = [f"column {index}" for index in range(people.given)]
        self.rank = rng.spawn(1)[0].permutation(len(people))
        self.state, self.failed = State(len(people)), np.zeros(len(people), dtype=bool)
        self.waves: list[Wave] = []
        self.events: list[Event] = []
        self._latest: tuple[tuple[int, int], Analysis] | None = None

    @property
    def free(self) -> Bools:
        return self.state.free

    def test(self, size: int) -> Analysis:
        """Order a wave by the study's policy, and report it."""
        self.report(self.order(size))
        return self.analysis

    def order(self, size: int, policy: str | None = None) -> Ints:
        """The people drawn. A `policy` holds from this wave on."""
        if policy:
            self.design = replace(self.design, policy=policy)
        if self.design.policy != "adaptive":
            return self.order_by_cell(allocate(self.design, self._tests(), size))
        drawn, probability = self.analysis.draw(size, self.free, self.rng)
        return self.add(Wave(drawn, lambda: probability))

    def order_by_cell(self, allocation: Floats) -> Ints:
        cell, queue = self.cohort.people.cell, np.flatnonzero(self.free)
        queue = queue[np.argsort(self.rank[queue])]
        drawn = [queue[cell[queue] == at][: int(n)] for at, n in enumerate(allocation.flat)]
        by_cell = tables.ratio(allocation, self._count(self.free)).ravel()
        return self.add(Wave(np.concatenate(drawn), lambda: by_cell[cell], cell))

    def add(self, wave: Wave) -> Ints:
        """A wave that has been drawn already."""
        if len(wave.drawn):
            self.waves.append(wave)
            self.state.draw(len(self.waves), wave.drawn)
        return wave.drawn

    def report(self, who: Ints | Bools) -> None:
        """The cohort's `fails` fail. A result for someone whom no wave drew is undrawn."""
        self.failed[who] = self.cohort.fails[who]
        self._note("answered", who)

    def fail(self, who: Ints | Bools) -> None:
        self.failed[who] = True
        self._note("answered", who)

    def retract(self, who: Ints | Bools) -> None:
        self._note("retracted", who)

    def cancel(self, wave: int) -> None:
        """Waves are numbered from 1."""
        self._note("cancelled", self.state.at_lab & (self.state.wave == wave))

    def mark(self, who: Ints | Bools, unavailable: bool = True) -> None:
        who = np.arange(len(self.rank))[who]
        changed = who[self.state.unavailable[who] != unavailable]
        self._note("unavailable" if unavailable else "available", changed)

    @property
    def analysis(self) -> Analysis:
        revision, before = (len(self.waves), len(self.events)), self._latest
        if before and before[0] == revision and before[1].design is self.design:
            return before[1]
        cohort, who = self.cohort, np.flatnonzero(self.state.answered & ~self.failed)
        record = Record(len(self.rank), [*self.waves], [*self.events])
        drawn = self.state.wave[who] > 0
        testing = Testing(
            who,
            cohort.z[..., who],
            drawn,
            record,
            not (cohort.levels or cohort.panel),
            cohort.spline,
        )
        # The models without Z do not change from wave to wave.
        plain = before[1].plain if before else None
        analysis = Analysis(
            self.design, self._tests(), cohort.people, self.names, testing, without_z=plain
        )
        self._latest = revision, analysis
        return analysis

    def _note(self, kind: Kind, who: Ints | Bools) -> None:
        self.events.append(Event(kind, np.arange(len(self.rank))[who], len(self.waves)))
        self.state.apply(self.events[-1])

    def _count(self, who: Bools) -> Floats:
        return self.cohort.people.by_cell(who * 1.0)

    def _tests(self) -> Tests:
        state, level = self.state, self.cohort.z if self.cohort.levels else 0
        usable = state.answered & ~self.failed
        revealed, undrawn = (
            np.stack([self._count(who & (level == z)) for z in range(self.design.levels)], axis=-1)
            for who in (usable, usable & (state.wave == 0))
        )
        others = state.at_lab, state.answered & self.failed, state.free
        return Tests(revealed, *map(self._count, others), undrawn)
