"""Made-up cohorts with a sample drawn by a known design, which follows a column of no model."""

from dataclasses import dataclass
from functools import cache
from typing import Literal

import numpy as np
import pandas as pd
from scipy.special import expit

from core.cells import in_order
from core.cohort.follow_up import FollowUp
from core.cohort.people import assemble
from core.sampling.elsewhere import Elsewhere, sampling_fractions
from tests.simulated.lab import Lab
from tests.simulated.populations import Cohort, counted, levels, numbered, outcome_model

HORIZON = 5.0


@dataclass(frozen=True)
class Designed:
    """`sign` reads Z with noise, and `flag` is where it is high. Only the design knows them.

    `scale` enlarges the design.
    """

    design: Literal["stratified", "case-cohort", "unequal"] = "stratified"
    survival: bool = False
    size: int = 5000
    scale: float = 1.0

    def everyone(self, size: int, rng: np.random.Generator) -> pd.DataFrame:
        age = rng.normal(size=size)
        z = 1 * (rng.random(size) < expit(-1.3 + 0.3 * age))
        t = 1 * (rng.random(size) < expit(-0.9 + 0.4 * age + 1.4 * z))
        eta = np.array([-3.2 + 0.3 * arm + 0.4 * age + 1.5 * z for arm in (0, 1)])
        risks, sign = (
            -np.expm1(-np.exp(eta)) if self.survival else expit(eta),
            2 * z + rng.normal(size=size),
        )
        y, time = 1 * (rng.random(size) < risks[t, np.arange(size)]), np.full(size, HORIZON)
        if self.survival:
            event = HORIZON * rng.exponential(size=size) / np.exp(eta[t, np.arange(size)])
            time = np.minimum(event, rng.uniform(2, 9, size))
            y = 1 * (event == time)
        columns = {"y": y, "t": t, "age": age, "z": z, "time": time, "sign": sign}
        return pd.DataFrame(columns | {"flag": 1 * (sign > 1.3), "effect": risks[1] - risks[0]})

    @cache  # noqa: B019  # there are only a few
    def truth(self) -> float:
        return float(self.everyone(4_000_000, np.random.default_rng(0)).effect.mean())

    def rows(self, rng: np.random.Generator) -> pd.DataFrame:
        """With who was `drawn`, and the `probability` of it."""
        rows = self.everyone(self.size, rng).rename_axis("id")
        if self.design == "unequal":
            probability = self.scale * (0.01 + 0.5 * expit(-3.6 + 0.8 * rows.sign + 2.5 * rows.y))
            probability = np.minimum(probability, 1)
            return rows.assign(drawn=rng.random(self.size) < probability, probability=probability)
        stratum = (2 * rows.y + rows.flag).to_numpy()
        shares = [0.02, 0.12, 0.25, 0.6] if self.design == "stratified" else [0.03, 0.15, 1, 1]
        place = pd.Series(rng.random(self.size)).groupby(stratum).rank(pct=True).to_numpy()
        drawn = place <= self.scale * np.array(shares)[stratum]
        return rows.assign(drawn=drawn, probability=sampling_fractions(stratum, drawn))

    def lab(self, rng: np.random.Generator) -> Lab:
        rows = self.rows(rng)
        had_event = rows.y * (rows.time <= HORIZON)
        rows = rows.iloc[order := in_order(cell := (2 * had_event + rows.t).to_numpy())]
        cell, first = cell[order], Elsewhere(rows.drawn.to_numpy(), rows.probability.to_numpy())
        followed = FollowUp.cut(rows.time.to_numpy(), rows.y.to_numpy(), HORIZON)
        outcome, counts = (
            outcome_model(cell, followed if self.survival else None),
            counted(cell, np.ones(self.size)),
        )
        columns = numbered(rows.age.to_numpy()[None], 1)
        people = assemble(cell, columns, outcome, counts, predictors=first.predictors())
        lab = Lab(
            Cohort(people, 1.0 * rows.z.to_numpy(), levels(2), np.zeros(self.size, bool), counts),
            rng,
        )
        lab.take_on(first)
        return lab
