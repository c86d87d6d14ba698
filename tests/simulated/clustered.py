"""Made-up cohorts whose people come in clusters."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit

from core.cells import in_order
from core.cohort.people import assemble
from core.outcomes.continuous import Continuous
from tests.simulated.populations import Cohort, counted, levels, numbered, outcome_model


@dataclass(frozen=True)
class Clustered:
    """A cluster's people share a shift in the outcome, in the treatment's effect and in Z."""

    clusters: int = 30
    size: int = 80
    spread: float = 0.0  # of the logarithm of a cluster's size
    treated_whole: float | None = None  # the share of clusters that are treated, all or none
    continuous: bool = False
    paired: bool = False  # each cluster of the first half shares a stratum with one of the second

    def rows(self, rng: np.random.Generator) -> pd.DataFrame:
        sizes = self.size * rng.lognormal(-(self.spread**2) / 2, self.spread, self.clusters)
        cluster = np.repeat(np.arange(self.clusters), np.ceil(sizes).astype(int))
        shift, gain, of_z, of_t = rng.normal(size=(4, self.clusters))[:, cluster]
        age = rng.normal(size=(size := len(cluster)))
        z = rng.random(size) < expit(-0.8 + 0.3 * age + 0.7 * of_z)
        t = rng.random(size) < expit(-0.6 + 0.4 * age + z + 0.7 * of_t)
        if self.treated_whole:
            t = cluster < self.treated_whole * self.clusters
        means = np.array(
            [-1.3 + 0.5 * age + z + 0.5 * shift + arm * (0.4 + 0.4 * gain) for arm in (0, 1)]
        )
        means = means if self.continuous else expit(means)
        own = np.where(t, means[1], means[0])
        y = own + rng.normal(size=size) if self.continuous else 1 * (rng.random(size) < own)
        columns = {"y": y, "t": 1 * t, "z": 1 * z, "age": age.round(4), "cluster": cluster}
        return pd.DataFrame(columns | {"effect": means[1] - means[0]}).rename_axis("id")

    @cache  # noqa: B019  # there are only a few
    def truth(self) -> float:
        many = replace(self, clusters=2_000_000, size=1, spread=0)
        return float(many.rows(np.random.default_rng(0)).effect.mean())

    def cohort(self, rng: np.random.Generator) -> Cohort:
        rows = self.rows(rng).sample(frac=1, random_state=rng)
        cell = (2 * (rows.y > (rows.y.median() if self.continuous else 0)) + rows.t).to_numpy()
        cell = cell + 4 * self.paired * (rows.cluster.to_numpy() % (self.clusters // 2))
        rows, cell = rows.iloc[order := in_order(cell)], cell[order]
        outcome = Continuous(rows.y.to_numpy()) if self.continuous else outcome_model(cell)
        counts, columns = counted(cell, np.ones(len(cell))), numbered(rows.age.to_numpy()[None], 1)
        people = assemble(cell, columns, outcome, counts, cluster=rows.cluster.to_numpy())
        return Cohort(people, 1.0 * rows.z.to_numpy(), levels(2), np.zeros(len(cell), bool), counts)
