"""Made-up studies that go untidily: a population, a design and a history."""

from dataclasses import dataclass, fields
from typing import Literal, get_args

import numpy as np

from core import tables
from core.cells import in_order
from core.cohort.people import assemble
from core.design import Estimand
from core.inference.analysis import Analysis
from core.tables import Bools, Ints
from core.variables.measure import Measure
from tests.simulated.lab import Lab
from tests.simulated.populations import Cohort, levels, numbered, outcome_model
from tests.simulated.truths import LEVELS, Shape, Times, Truth

History = Literal[
    "tidy",
    "unavailable by site",
    "failures by site",
    "cancelled late",
    "lost after the draw",
    "a site never answers",
]
LOST = 0.7


@dataclass(frozen=True)
class Setting(Truth):
    """Losses fall on the odd sites, at random within them."""

    sites_as: Literal["strata", "covariate"] = "strata"
    proxy: float = 0.0  # its correlation with Z, roughly
    spline: bool = False
    size: int = 10_000
    waves: tuple[int, ...] = (200, 200)
    policy: str = "adaptive"
    history: History = "tidy"
    estimand: Estimand = "ate"
    stop_at: float | None = None  # an epsilon, at which the waves end early

    @property
    def truth(self) -> Truth:
        return Truth(*(getattr(self, each.name) for each in fields(Truth)))

    def cohort(self, rng: np.random.Generator) -> tuple[Cohort, Ints]:
        """With each person's site."""
        found = self.everyone(self.size, rng)
        (y, follow_up), site, z = self.outcomes(found, rng), found.site, found.z
        strata = self.sites if self.sites_as == "strata" else 1
        adjusted = [found.age, *(1.0 * (site == s) for s in range(strata, self.sites))]
        adjusted += [found.entry] * (self.times == "closed on one date")
        read, noise = np.atleast_2d(z)[0], np.sqrt(1 - self.proxy**2) * rng.normal(size=self.size)
        proxies = [self.proxy * read / read.std() + noise] * bool(self.proxy)
        cell = 4 * site * (strata > 1) + 2 * y + found.treated.astype(int)
        order = in_order(cell)
        columns = np.array([((c - c.mean()) / c.std())[order] for c in (*adjusted, *proxies)])
        counts = tables.Cohort(1.0 * np.bincount(cell, minlength=4 * strata).reshape(-1, 4))
        outcome = outcome_model(cell[order], follow_up and follow_up.of(order))
        people = assemble(cell[order], numbered(columns, len(adjusted)), outcome, counts)
        fails = self._lost(site[order], rng) & (self.history == "failures by site")
        variable = (
            levels(LEVELS[self.shape]) if self.shape in LEVELS else Measure(1 + 2 * self.spline)
        )
        return Cohort(people, z[..., order], self.panel or variable, fails, counts), site[order]

    def _lost(self, site: Ints, rng: np.random.Generator) -> Bools:
        return rng.random(len(site)) < (LOST * (site % 2) if self.sites > 1 else 0.3)

    def run(self, rng: np.random.Generator) -> Analysis:
        cohort, site = self.cohort(rng)
        aim = {"estimand": self.estimand, "epsilon": self.stop_at or 0.05}
        lab, lost = Lab(cohort, rng, policy=self.policy, **aim), self._lost(site, rng)
        if self.history == "unavailable by site":
            lab.mark(lost)
        if self.history == "cancelled late":
            lab.order(min(5 * self.waves[0], self.size // 2))
        for size in self.waves:
            drawn = lab.order(size)
            if self.history == "lost after the draw":
                lab.mark(drawn[lost[drawn]])
            silent = self.history in ("lost after the draw", "a site never answers")
            lab.report(drawn[~lost[drawn]] if silent else drawn)
            if self.history == "a site never answers":
                lab.cancel(len(lab.waves))
            if self.stop_at and lab.prospects.reached:
                break
        if self.history == "cancelled late":
            lab.cancel(1)
        return lab.analysis

    @classmethod
    def at_random(cls, rng: np.random.Generator) -> "Setting":
        def one_of(*choices: object) -> object:
            return choices[rng.integers(len(choices))]

        shape, sites = one_of("variant", "variant", *get_args(Shape)), one_of(1, 1, 2, 4, 10)
        waves, sites_as = one_of(1, 2, 3), one_of("strata", "covariate")
        # Only strata of a single confounder let it act on the outcome differently by site.
        both = ["both"] * (sites_as == "strata" and "panel" not in shape and "markers" not in shape)
        return cls(
            shape=shape,
            prevalence=one_of(0.03, 0.05, 0.1, 0.3, 0.5),
            strength=one_of(0.0, 0.6, 1.1, 1.6),
            interaction=one_of(0.0, 0.5) if shape in LEVELS else 0.0,
            sites=sites,
            sites_as=sites_as,
            by_site=one_of("nothing", "treatment", *both) if sites > 1 else "nothing",
            times=one_of(*["none"] * 12, *get_args(Times)),
            proxy=one_of(0.0, 0.0, 0.5, 0.9),
            spline=shape == "U-shaped",
            size=one_of(2000, 5000, 15_000),
            waves=(one_of(180, 360, 900) // waves,) * waves,
            policy=one_of("adaptive", "adaptive", "owsp", "usp"),
            history=one_of("tidy", *get_args(History)),
            estimand=one_of(*get_args(Estimand)) if shape in LEVELS else "ate",
        )
