"""A study in memory whose roster can be amended."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from core import tables
from core.cells import in_order
from core.cohort.people import assemble
from core.planning.apportion import apportion
from core.policies import allocate
from core.sampling.record import Record, Wave
from core.steering.waves import owed_to_newcomers
from core.tables import Bools, Floats, Ints
from tests.simulated.lab import Lab
from tests.simulated.populations import Cohort, levels, numbered, outcome_model


@dataclass(frozen=True)
class Roster:
    """Of everyone who will ever be in the study, by id. `listed` marks this version's people."""

    y: Bools
    t: Bools
    age: Floats
    z: Floats
    listed: Bools
    stratum: Ints | int = 0
    fails: Bools | bool = False

    @property
    def ids(self) -> Ints:
        listed = np.flatnonzero(self.listed)
        return listed[in_order(self._cell[listed])]

    @property
    def _cell(self) -> Ints:
        return 4 * self.stratum + 2 * self.y + self.t

    def cohort(self, missed: Ints | None = None) -> Cohort:
        ids = self.ids
        cell, age = self._cell[ids], self.age[ids]
        sizes = np.bincount(cell, minlength=cell.max() // 4 * 4 + 4).reshape(-1, 4)
        counts, columns = tables.Cohort(1.0 * sizes), ((age - age.mean()) / age.std())[None]
        people = assemble(cell, numbered(columns, 1), outcome_model(cell), counts, entry=missed)
        return Cohort(people, self.z[ids], levels(2), (self.fails & self.listed)[ids], counts)


class AmendedLab(Lab):
    """`ids` has the id at each place. What happened under earlier rosters is kept by id."""

    def __init__(self, roster: Roster, rng: np.random.Generator, policy: str) -> None:
        self._ranks, self._failed = rng.permutation(len(roster.z)), np.zeros(len(roster.z), bool)
        self._waves, self._events = [], []
        self._start(roster, rng, policy)

    def amend(self, roster: Roster) -> None:
        ids, everyone = self.ids, len(self._ranks)
        self._failed[ids] = self.failed
        places = _places(ids, everyone)
        self._waves += [_moved(wave, ids, places) for wave in self.waves[len(self._waves) :]]
        self._events += [replace(e, who=ids[e.who]) for e in self.events[len(self._events) :]]
        self._start(roster, self.rng, self.design.policy)

    def _start(self, roster: Roster, rng: np.random.Generator, policy: str) -> None:
        self.ids = ids = roster.ids
        places = _places(ids, len(self._ranks))
        waves = [_moved(wave, places, ids) for wave in self._waves]
        events = [replace(e, who=places[e.who][places[e.who] >= 0]) for e in self._events]
        record = Record(len(ids), waves, events)
        super().__init__(roster.cohort(record.entry()), rng, policy=policy)
        self.waves, self.events, self.state = waves, events, record.now()
        self.rank, self.failed = self._ranks[ids], self._failed[ids]

    @property
    def owed(self) -> Floats:
        return owed_to_newcomers(self.cohort.people, self.analysis.sample)

    def order(self, size: int, policy: str | None = None) -> Ints:
        """As in the service, a wave by group first places what newcomers are owed."""
        self.design = replace(self.design, policy=policy or self.design.policy)
        if self.design.policy == "adaptive" or not self._waves:
            return super().order(size)
        tests, owed = self.analysis.tests, self.owed.ravel()
        total = np.minimum(owed.sum(), size)
        least = np.minimum(owed, 1) * (total >= (owed > 0).sum())
        first = apportion(owed, total, least, owed).reshape(-1, 4)
        tests = replace(tests, at_lab=tests.at_lab + first, room=tests.room - first)
        return self.order_by_cell(first + allocate(self.design, tests, size - int(total)))


class Population:
    """`first` people, and half as many who are `late`, among whom Z is commoner and acts on
    treatment the other way. `died` depends on treatment alone."""

    def __init__(self, first: int, rng: np.random.Generator) -> None:
        size = first * 3 // 2
        self.late, age = np.arange(size) >= first, rng.normal(size=size)
        z = rng.random(size) < expit(-0.9 + 0.3 * age + 0.9 * self.late)
        t = rng.random(size) < expit(-0.7 + 0.5 * age + np.where(self.late, -1.5, 1.1) * (z - 0.3))
        untreated = -1.4 + 0.6 * age + 1.3 * (z - 0.3)
        y = rng.random(size) < expit(untreated + 0.4 * t)
        died = rng.random(size) < expit(-1.8 - 0.3 * t)
        on_death = np.full(size, expit(-2.1) - expit(-1.8))
        self.effect = expit(untreated + 0.4) - expit(untreated), on_death
        self.luck = rng.random(size)
        self.first = Roster(y, t, age, 1.0 * z, ~self.late)
        self.grown = replace(self.first, listed=np.ones(size, dtype=bool))
        self.older = replace(self.first, listed=~self.late & (age > 0))
        self.second = replace(self.first, y=died)
        self.by_intake = replace(self.grown, stratum=1 * self.late)


def amended(lab: AmendedLab, roster: Roster, *waves: int) -> AmendedLab:
    lab.amend(roster)
    for size in waves:
        lab.report(lab.order(size))
    return lab


def _places(ids: Ints, everyone: int) -> Ints:
    places = np.full(everyone, -1)
    places[ids] = np.arange(len(ids))
    return places


def _moved(wave: Wave, to: Ints, origin: Ints) -> Wave:
    """In another order of people: `to` has each one's new place, and `origin` the reverse."""
    present = (origin >= 0) & (True if wave.present is None else wave.present[origin])
    probability, drawn = wave.probability()[origin] * present, to[wave.drawn]
    cell = None if wave.cell is None else wave.cell[origin]
    return Wave(drawn[drawn >= 0], lambda: probability, cell, present)
