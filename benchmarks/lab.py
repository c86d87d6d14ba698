"""A study of people run in memory, through the same analysis that the service uses."""

from dataclasses import replace

import numpy as np

from benchmarks.populations import Cohort
from core import tables
from core.design import Design, Tests
from core.people.analysis import Analysis, Testing
from core.people.chances import Wave
from core.policies import allocate


class Lab:
    def __init__(self, cohort: Cohort, rng: np.random.Generator, **options: object) -> None:
        people, self.cohort, self.rng = cohort.people, cohort, rng
        names = tables.Names(tuple(map(str, range(cohort.levels or 1))))
        design = Design(cohort.counts, names, "adaptive")
        self.design = replace(design, **options)
        self.free, self.waves = np.ones(len(people), dtype=bool), []
        self.analysis = self._analyse()

    def test(self, size: int) -> Analysis:
        """Order a wave by the study's policy, and report it."""
        people, tests = self.cohort.people, self.analysis.tests
        if self.design.policy == "adaptive":
            drawn, chance = self.analysis.draw(size, self.free, self.rng)
        else:
            order = allocate(self.design, tests, size)
            chance = tables.ratio(order, tests.room).ravel()[people.cell]
            queues = (np.flatnonzero(self.free & (people.cell == cell)) for cell in range(4))
            drawn = np.concatenate(
                [self.rng.permutation(q)[: int(n)] for q, n in zip(queues, order.flat, strict=True)]
            )
        self.free[drawn] = False
        reported, none = self._count(drawn[~self.cohort.fails[drawn]]), np.zeros(4)
        self.waves.append(Wave(chance, self._count(drawn), reported, none, none))
        self.analysis = self._analyse(self.analysis)
        return self.analysis

    def _count(self, who: np.ndarray) -> np.ndarray:
        return np.bincount(self.cohort.people.group[who], minlength=4).astype(float)

    def _analyse(self, before: Analysis | None = None) -> Analysis:
        cohort, people = self.cohort, self.cohort.people
        who = np.flatnonzero(~self.free & ~cohort.fails)
        level = cohort.z[who] * bool(cohort.levels)
        revealed = np.transpose([self._count(who[level == z]) for z in range(self.design.levels)])
        failed, room = (
            self._count(np.flatnonzero(m)) for m in (~self.free & cohort.fails, self.free)
        )
        tests = Tests(revealed[None], np.zeros((1, 4)), failed[None], room[None])
        drawn = np.ones(len(who), dtype=bool)
        testing = Testing(who, cohort.z[who], drawn, [*self.waves], np.zeros(4), not cohort.levels)
        analysis = Analysis(self.design, tests, people, [""] * len(people.columns), testing)
        if before:
            # The models without Z do not change from wave to wave.
            vars(analysis)["plain"] = before.plain
        return analysis
