"""Made-up populations with a known effect, for the benchmarks of studies with covariates."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import expit

from core.people.cohort import People, in_order
from core.people.completion import Completion
from core.people.full_data import FullData
from core.tables import Floats


@dataclass(frozen=True)
class Cohort:
    """`z` and `fails` are what only the lab knows. `levels` is 0 for a measure."""

    people: People
    z: Floats
    levels: int
    fails: Floats

    def full_data(self) -> FullData:
        """With everyone tested."""
        if not self.levels:
            ones = np.ones((1, len(self.z)))
            return FullData(self.people, Completion(ones, ones, self.z[None]))
        mass = 1.0 * (self.z == np.arange(self.levels)[:, None])
        return FullData(self.people, Completion(mass, mass))


@dataclass(frozen=True)
class Population:
    """Age and sex confound beside Z, and a proxy reads Z with noise."""

    prevalence: float | None = 0.3  # None makes Z a log-normal measure
    strength: float = 1.1  # Z's log odds ratio with treatment, and with the outcome
    misleads: bool = False  # the proxy points the wrong way among the treated cases
    failures: float = 0.0  # among the untreated cases; a sixth of that elsewhere
    noise: int = 0  # further proxies that tell nothing

    def _before_treatment(self, size: int, rng: np.random.Generator) -> tuple[Floats, ...]:
        age, sex = rng.normal(size=size), 2.0 * rng.integers(0, 2, size) - 1
        if self.prevalence is None:
            z = np.exp(0.2 * age + 0.7 * rng.normal(size=size))
            return age, sex, z, 0.5 * (z - 1.3)
        odds = self.prevalence / (1 - self.prevalence) * np.exp(0.3 * age)
        z = (rng.random(size) < odds / (1 + odds)).astype(float)
        return age, sex, z, self.strength * (z - self.prevalence)

    @cache  # noqa: B019  # there are only a few, and they last as long as the process
    def effect(self) -> float:
        age, sex, _, push = self._before_treatment(4_000_000, np.random.default_rng(0))
        return float((_risk(1, age, sex, push) - _risk(0, age, sex, push)).mean())

    def cohort(self, size: int, rng: np.random.Generator) -> Cohort:
        age, sex, z, push = self._before_treatment(size, rng)
        t = rng.random(size) < expit(-0.7 + 0.5 * age - 0.2 * sex + push)
        y = rng.random(size) < _risk(t, age, sex, push)
        reading = np.log(z) / 0.7 if self.prevalence is None else 2 * z
        proxy = np.where(self.misleads & y & t, -reading, reading) + rng.normal(size=size)
        noise = rng.spawn(1)[0].normal(size=(self.noise, size))
        columns = np.vstack([age, sex, (proxy - proxy.mean()) / proxy.std(), noise])
        fails = rng.random(size) < self.failures * np.where(y & ~t, 1, 1 / 6)
        cell = 2 * y.astype(np.int64) + t
        order = in_order(cell)
        people = People(cell[order], y[order] * 1.0, np.ones(size), columns[:, order], adjusted=2)
        return Cohort(people, z[order], 0 if self.prevalence is None else 2, fails[order])


def _risk(t: Floats | int, age: Floats, sex: Floats, push: Floats) -> Floats:
    return expit(-1.4 + 0.4 * t + 0.6 * age + 0.2 * sex + push)


POPULATIONS = {
    "a common variant": Population(),
    "a 2% variant": Population(prevalence=0.02, strength=1.6),
    "a misleading proxy": Population(misleads=True),
    "a skewed measure": Population(prevalence=None),
    "uneven failures": Population(failures=0.3),
}
