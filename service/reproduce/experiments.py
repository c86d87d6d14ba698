"""The paper's four experiments, at its sizes or at a quick one."""

from dataclasses import dataclass

import numpy as np

from core.tables import Floats
from service.reproduce import instances


@dataclass(frozen=True)
class Experiment:
    """`x` is the number of tests or, if that is fixed as `tests`, the size of the cohort."""

    name: str
    title: str
    tables: Floats
    replications: int
    x: list[int]
    scatter_at: int | None = None
    tests: int | None = None

    @property
    def steps(self) -> list[tuple[int, int | None]]:
        return [(self.tests, x) if self.tests else (x, None) for x in self.x]

    @property
    def x_label(self) -> str:
        return "cohort" if self.tests else "tests"

    @property
    def worlds(self) -> int:
        return len(self.tables) * self.replications * len(self.x)


def experiments(real: Floats, quick: bool) -> list[Experiment]:
    def size(full: int, small: int) -> int:
        return small if quick else full

    rng = np.random.default_rng(2021)
    random = instances.simplex(size(13_000, 400), rng)
    up_to_500 = list(range(50, 501, 50))
    adversarial = []
    for policy, (a, q) in instances.ADVERSARIAL.items():
        name, title = f"worst-for-{policy}", f"The worst instance for {policy.upper()}"
        any_q = instances.joint(a, rng.random((size(500, 50), 4)))
        adversarial += [
            Experiment(name, title, instances.joint(a, q), size(10_000, 1000), up_to_500),
            Experiment(f"{name}-any-q", f"{title}, over random q", any_q, size(500, 40), up_to_500),
        ]
    cohorts = [round(n) for n in np.geomspace(100, 10_000, 13).tolist()]
    return [
        Experiment(
            "random", "Random instances", random, size(100, 25), list(range(100, 1201, 100)), 1200
        ),
        *adversarial,
        Experiment(
            "finite", "Finite cohorts, 100 tests", random, size(100, 25), cohorts, 681, tests=100
        ),
        Experiment(
            "real", "Real cancer tables", real, size(10_000, 100), list(range(15, 121, 15)), 45
        ),
    ]
