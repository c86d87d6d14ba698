"""Made-up populations with a known effect, for studies with covariates."""

from dataclasses import dataclass
from functools import cache
from typing import Literal

import numpy as np
from scipy.special import expit

from core import tables
from core.cells import in_order
from core.cohort.columns import Columns
from core.cohort.follow_up import FollowUp
from core.cohort.people import People, assemble
from core.inference.full_data import FullData
from core.models.censoring import follow_up
from core.models.completion import Factor
from core.outcomes.binary import Binary
from core.outcomes.continuous import Continuous
from core.outcomes.protocol import OutcomeModel
from core.outcomes.survival import Survival
from core.tables import Floats
from core.variables.levels import Levels
from core.variables.measure import Measure, Points
from core.variables.protocol import TestedVariable


@dataclass(frozen=True)
class Cohort:
    """`z` and `fails` are what only the lab knows."""

    people: People
    z: Floats
    variable: TestedVariable
    fails: Floats
    counts: tables.Cohort

    @property
    def levels(self) -> int:
        """0 for a measure or a panel."""
        return len(self.variable.reported) if isinstance(self.variable, Levels) else 0

    def full_data(self) -> FullData:
        """With everyone tested."""
        if not self.levels:
            ones = np.ones((1, len(self.z)))
            return FullData(self.people, Points(ones, ones, self.z[None, None]))
        mass = 1.0 * (self.z == np.arange(self.levels)[:, None])
        return FullData(self.people, Factor(mass, mass))


@dataclass(frozen=True)
class Population:
    """Age and sex confound beside Z, and a proxy reads Z with noise."""

    prevalence: float | None = 0.3  # None makes Z a log-normal measure
    strength: float = 1.1  # Z's log odds ratio with treatment, and with the outcome
    misleads: bool = False  # the proxy points the wrong way among the treated cases
    failures: float = 0.0  # among the untreated cases; a sixth of that elsewhere
    noise: int = 0  # further proxies that tell nothing
    outcome: Literal["binary", "censored", "skewed"] = "binary"
    controls: int = 0  # for each case, if the cohort is sampled by outcome

    def _before_treatment(self, size: int, rng: np.random.Generator) -> tuple[Floats, ...]:
        age, sex = rng.normal(size=size), 2.0 * rng.integers(0, 2, size) - 1
        if self.prevalence is None:
            z = np.exp(0.2 * age + 0.7 * rng.normal(size=size))
            return age, sex, z, 0.5 * (z - 1.3)
        odds = self.prevalence / (1 - self.prevalence) * np.exp(0.3 * age)
        z = (rng.random(size) < odds / (1 + odds)).astype(float)
        return age, sex, z, self.strength * (z - self.prevalence)

    def _mean(self, t: Floats | int, age: Floats, sex: Floats, push: Floats) -> Floats:
        score = 0.4 * t + 0.6 * age + 0.2 * sex + push
        if self.outcome == "skewed":
            return 30 + 5 * score
        return expit(score - (3.4 if self.controls else 1.4))

    def _everyone(self, size: int, rng: np.random.Generator) -> tuple[Floats, ...]:
        age, sex, z, push = self._before_treatment(size, rng)
        t = rng.random(size) < expit(-0.7 + 0.5 * age - 0.2 * sex + push)
        return age, sex, z, t, self._mean(t, age, sex, push)

    @cache  # noqa: B019  # there are only a few, and they last as long as the process
    def truth(self) -> tuple[float, float]:
        """The effect, and the mean outcome."""
        age, sex, _, push = self._before_treatment(4_000_000, np.random.default_rng(0))
        effect = self._mean(1, age, sex, push) - self._mean(0, age, sex, push)
        return effect.mean(), self._everyone(4_000_000, np.random.default_rng(0))[-1].mean()

    def cohort(self, size: int, rng: np.random.Generator) -> Cohort:
        age, sex, z, t, mean = self._everyone(size * (15 if self.controls else 1), rng)
        y, outcome, weight = rng.random(len(t)) < mean, None, np.ones(len(t))
        if self.outcome == "skewed":
            outcome = mean * rng.lognormal(-0.08, 0.4, size)
            y = outcome > np.median(outcome)
        elif self.outcome == "censored":
            # Follow-up shortens with age in one arm, and lengthens in the other.
            ends = rng.exponential(size=size) / (1.15 * np.exp(np.where(t, 0.4, -0.3) * age))
            event = np.where(y, rng.random(size), 2)
            time, columns = np.minimum(event, ends), np.array([age, sex])
            weight = follow_up(time, event <= ends, t, columns, weight, horizon=1).weight
        if self.controls:
            cases = size // (1 + self.controls)
            weight *= np.where(y, y.cumsum() <= cases, (~y).cumsum() <= size - cases)
        kept = np.flatnonzero(weight)
        kept = kept[in_order((2 * y + t)[kept].astype(np.int64))]
        age, sex, z, t, y, weight = (each[kept] for each in (age, sex, z, t, y, weight))
        reading = np.log(z) / 0.7 if self.prevalence is None else 2 * z
        proxy = np.where(self.misleads & y & t, -reading, reading) + rng.normal(size=len(kept))
        noise = rng.spawn(1)[0].normal(size=(self.noise, len(kept)))
        fails = rng.random(len(kept)) < self.failures * np.where(y & ~t, 1, 1 / 6)
        columns = np.vstack([age, sex, (proxy - proxy.mean()) / proxy.std(), noise])
        cell = 2 * y.astype(np.int64) + t
        counts = counted(cell, weight, self.truth()[1] if self.controls else None)
        censoring = weight if self.outcome == "censored" else None
        model = outcome_model(cell) if outcome is None else Continuous(outcome[kept])
        people = assemble(cell, numbered(columns, 2), model, counts, weight, censoring)
        return Cohort(people, z, Measure() if self.prevalence is None else levels(2), fails, counts)


def levels(count: int) -> Levels:
    return Levels(tuple(map(str, range(count))))


def numbered(columns: Floats, adjusted: int) -> Columns:
    names = [f"column {index}" for index in range(len(columns))]
    return Columns(columns, names, names, adjusted)


def outcome_model(cell: np.ndarray, follow_up: FollowUp | None = None) -> OutcomeModel:
    return Survival(follow_up) if follow_up else Binary.read(cell, {}, None, "proportional")


def counted(cell: np.ndarray, weight: Floats, prevalence: float | None = None) -> tables.Cohort:
    cells, by = 4 * (cell.max() // 4 + 1), (np.ones(len(cell)), weight)
    sizes, sums = (np.bincount(cell, each, cells).reshape(-1, 4) for each in by)
    return tables.Cohort(sizes, False, tables.ratio(sums, sizes, 1.0), prevalence)


POPULATIONS = {
    "a common variant": Population(),
    "a 2% variant": Population(prevalence=0.02, strength=1.6),
    "a misleading proxy": Population(misleads=True),
    "a skewed measure": Population(prevalence=None),
    "uneven failures": Population(failures=0.3),
}
OUTCOMES = {
    "60% censored": Population(outcome="censored"),
    "a skewed outcome": Population(outcome="skewed"),
    "1:1 case-control": Population(controls=1),
    "1:4 case-control": Population(controls=4),
}
