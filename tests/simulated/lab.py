"""A study of people run in memory, through the same analysis that the service uses."""

from dataclasses import replace

import numpy as np

from core import tables
from core.design import Design, Role
from core.inference.analysis import Analysis
from core.policies import allocate
from core.roles import ANALYSES
from core.sampling.elsewhere import Elsewhere
from core.sampling.record import Event, Kind, Record, State, Wave
from core.sampling.sample import Sample
from core.steering import waves
from core.steering.prospects import Prospects
from core.tables import Bools, Floats, Ints
from tests.simulated.populations import Cohort


class Lab:
    """People go by their places in the cohort, as indices or as a mask."""

    def __init__(
        self, cohort: Cohort, rng: np.random.Generator, role: Role = "confounder", **options: object
    ) -> None:
        self.kind = ANALYSES[role]
        people, self.cohort, self.rng = cohort.people, cohort, rng
        levels = tuple(map(str, range(cohort.levels)))
        strata = tuple(f"stratum {x}" for x in range(people.strata)) if people.strata > 1 else ()
        design = Design(cohort.counts, tables.Names(levels, strata), "adaptive")
        self.design = replace(design, **options)
        self.rank = rng.spawn(1)[0].permutation(len(people))
        self.state, self.failed = State(len(people)), np.zeros(len(people), dtype=bool)
        self.waves: list[Wave] = []
        self.events: list[Event] = []
        self.elsewhere: Elsewhere | None = None
        self._latest: tuple[tuple[int, int], Analysis] | None = None

    @property
    def free(self) -> Bools:
        return self.state.free

    def take_on(self, elsewhere: Elsewhere) -> None:
        """A sample drawn elsewhere, with its results."""
        self.elsewhere = elsewhere
        self.report(elsewhere.drawn)

    def test(self, size: int) -> Analysis:
        """Order a wave by the study's policy, and report it."""
        self.report(self.order(size))
        return self.analysis

    def order(self, size: int, policy: str | None = None) -> Ints:
        """The people drawn. A `policy` holds from this wave on."""
        if policy:
            self.design = replace(self.design, policy=policy)
        if self.design.policy != "adaptive":
            return self.order_by_cell(allocate(self.design, self.analysis.tests, size))
        analysis = self.analysis
        drawn, probability = waves.adaptive(analysis, waves.scores(analysis), size, self.rng)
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
        record = record.preceded_by(self.elsewhere) if self.elsewhere else record
        drawn = record.now().wave[who] > 0
        sample = Sample.of(cohort.people, record, who, cohort.z[..., who], drawn)
        # A question keeps its models without Z from wave to wave.
        same = before and before[1].design is self.design
        question = (
            before[1].question
            if same
            else self.kind.asking(cohort.people, cohort.variable, self.design)
        )
        self._latest = revision, self.kind(question, sample)
        return self._latest[1]

    @property
    def prospects(self) -> Prospects:
        return Prospects(self.analysis)

    def _note(self, kind: Kind, who: Ints | Bools) -> None:
        self.events.append(Event(kind, np.arange(len(self.rank))[who], len(self.waves)))
        self.state.apply(self.events[-1])

    def _count(self, who: Bools) -> Floats:
        return self.cohort.people.by_cell(who * 1.0)
