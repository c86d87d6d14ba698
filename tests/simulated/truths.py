"""Made-up populations whose every figure is known: Z's shapes, sites, and kinds of follow-up."""

from dataclasses import dataclass
from functools import cache
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import expit, logit, ndtri

from core.cohort.follow_up import FollowUp
from core.tables import Floats, Ints
from core.variables.panel import Panel

Shape = Literal[
    "variant",
    "genotype",
    "normal",
    "log-normal",
    "mostly zero",
    "bimodal",
    "U-shaped",
    "twenty markers",
    "deciding panel",
]
Times = Literal[
    "none", "random", "closed on one date", "faster in carriers", "competing", "rare", "crossing"
]
LEVELS = {"variant": 2, "genotype": 3}
# Each marker's prevalence, and its weight in what acts on treatment and outcome.
_PANELS = {
    "twenty markers": (np.geomspace(0.3, 0.01, 20), np.resize([0.7, -0.5, 0.4, 0, 0.6], 20)),
    "deciding panel": (np.array([0.12, 0.1, 0.3, 0.15, 0.1, 0.05]), np.r_[5, 2, -1, -1, 0.5, 0]),
}


class Everyone(NamedTuple):
    """`push` is the form in which Z acts, and `entry` runs from 0 to 1."""

    age: Floats
    entry: Floats
    site: Ints
    z: Floats
    push: Floats
    treated: Floats


@dataclass(frozen=True)
class Truth:
    """Age confounds beside Z. With times, the horizon is 1."""

    shape: Shape = "variant"
    prevalence: float = 0.3
    strength: float = 1.1  # Z's log odds ratio with treatment, and with the outcome
    interaction: float = 0.0  # the share of the latter that treatment adds
    sites: int = 1
    # What Z acts on at the odd sites alone.
    by_site: Literal["nothing", "treatment", "both"] = "nothing"
    times: Times = "none"

    @property
    def panel(self) -> Panel | None:
        if self.shape not in _PANELS:
            return None
        markers = len(_PANELS[self.shape][0])
        return Panel(tuple(map(str, range(markers))), (("0", "1"),) * markers)

    def everyone(self, size: int, rng: np.random.Generator) -> Everyone:
        age, site = rng.normal(size=size), rng.integers(0, self.sites, size)
        z, push = self._confounder(age, rng)
        steers = push * (1 if self.by_site == "nothing" else 2 * (site % 2))
        steers = self.strength * steers * (0.3 if self.shape == "deciding panel" else 1)
        treated = rng.random(size) < expit(-0.7 + 0.5 * age + self._tilt(site) + steers)
        return Everyone(age, rng.spawn(1)[0].random(size), site, z, push, 1.0 * treated)

    def outcomes(self, people: Everyone, rng: np.random.Generator) -> tuple[Ints, FollowUp | None]:
        size = len(people.age)
        if self.times == "none":
            return 1 * (rng.random(size) < self._risk(people, people.treated)), None
        hazard, other, power = self._hazards(people, people.treated)
        event = (rng.exponential(size=size) / hazard) ** (1 / power)
        ends = rng.exponential(size=size) / 0.6
        if self.times == "closed on one date":
            ends = (7 - 6 * people.entry) / 3
        elif self.times == "faster in carriers":
            ends = ends * np.where(people.push > 0, 2 / 3, 2)
        competing = rng.exponential(size=size) / np.maximum(other, 1e-12)
        found = np.array([ends, event, competing])
        follow_up = FollowUp.cut(found.min(axis=0), found.argmin(axis=0), 1.0)
        return 1 * (follow_up.cause == 1), follow_up

    @cache  # noqa: B019  # there are only a few, and they last as long as the process
    def figures(self) -> dict[str, float]:
        people = self.everyone(1_000_000, np.random.default_rng(0))
        untreated, treated = (self._risk(people, arm) for arm in (0, 1))
        found = {"ate": (treated - untreated).mean()}
        if self.shape in LEVELS:
            ends = [people.push.min(), people.push.max()]
            first, last = ((treated - untreated)[people.push == each].mean() for each in ends)
            low, high = (self._risk(people._replace(push=p), people.treated).mean() for p in ends)
            found |= {"z_effect": high - low, "interaction": last - first}
        if self.times != "none":
            found |= {"risk_untreated": untreated.mean(), "risk_treated": treated.mean()}
            found["halfway"] = (self._risk(people, 1, 0.5) - self._risk(people, 0, 0.5)).mean()
            if self.times != "crossing" and not self.interaction:
                found["hazard_ratio"] = np.exp(0.3)
        return found

    def _confounder(self, age: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        size, normal = len(age), rng.normal(size=len(age))
        if self.shape in LEVELS:
            copies = LEVELS[self.shape] - 1
            z = rng.binomial(copies, expit(logit(self.prevalence) + 0.3 * age)) * 1.0
            return z, (z - copies * self.prevalence) / np.sqrt(copies)
        if self.shape in _PANELS:
            shares, weights = _PANELS[self.shape]
            shared = 0.6 * np.resize([1, 1, -1], len(shares))[:, None] * normal + 0.2 * age
            latent = shared + np.sqrt(0.6) * rng.normal(size=(len(shares), size))
            z = 1.0 * (latent < ndtri(shares)[:, None])
            return z, weights @ z - (
                weights @ shares + 1 if weights.max() > 1 else weights @ shares
            )
        if self.shape == "U-shaped":
            return normal, 0.36 * (normal**2 - 1)
        z, mean, deviation = {
            "normal": (0.3 * age + normal, 0, 1),
            "log-normal": (np.exp(0.2 * age + 0.8 * normal), 1.4, 1.4),
            "mostly zero": ((rng.random(size) < 0.1) * np.exp(0.8 * normal), 0.14, 0.6),
            "bimodal": (3 * (rng.random(size) < 0.15) + 0.3 * normal, 0.45, 1.1),
        }[self.shape]
        return z, 0.55 * (z - mean) / deviation

    def _tilt(self, site: Ints) -> Floats:
        return (site - (self.sites - 1) / 2) / self.sites

    def _score(self, people: Everyone, arm: Floats | int) -> Floats:
        push = (
            self.strength * people.push * (2 * (people.site % 2) if self.by_site == "both" else 1)
        )
        by_arm = arm * (0.4 + self.interaction * push)
        return 0.6 * people.age - self._tilt(people.site) + push + by_arm

    def _hazards(self, people: Everyone, arm: Floats | int) -> tuple[Floats, Floats, Floats]:
        """Of the event and of a competing one by time 1, and the power of time in the first."""
        score = 0.75 * self._score(people, arm)
        score += 0.5 * (people.entry - 0.5) * (self.times == "closed on one date")
        other = 0.4 * np.exp(0.5 * people.age - 0.3 * people.push) * (self.times == "competing")
        if self.times == "crossing":
            return 0.35 * np.exp(score), other, 0.6 + 1.2 * np.asarray(arm)
        return (0.018 if self.times == "rare" else 0.35) * np.exp(score), other, np.ones(())

    def _risk(self, people: Everyone, arm: Floats | int, time: float = 1.0) -> Floats:
        if self.times == "none":
            return expit(self._score(people, arm) - 1.4)
        hazard, other, power = self._hazards(people, arm)
        return hazard / (hazard + other) * -np.expm1(-(hazard + other) * time**power)
