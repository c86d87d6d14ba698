"""Cohorts in which the costly variable is the exposure or the outcome."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit

from core.cells import in_order
from core.cohort.columns import Covariate, model_columns
from core.cohort.follow_up import FollowUp
from core.cohort.people import assemble
from core.outcomes.continuous import Continuous
from core.variables.measure import Measure
from tests.simulated.populations import Cohort, counted, levels, outcome_model


def cohort_of(
    rows: pd.DataFrame, adjust: Sequence[str], proxy: Sequence[str] = (), horizon: float = 0
) -> Cohort:
    """From the columns y, z and perhaps t and time. A column of over three values is a number."""

    def column(name: str, role: str) -> Covariate:
        if pd.api.types.is_numeric_dtype(rows[name]):
            return Covariate(name, role, "number", rows[name].to_numpy(float))
        codes, categories = pd.factorize(rows[name], sort=True)
        return Covariate(name, role, "category", 1.0 * codes, list(categories))

    is_number = rows.y.nunique() > 2
    y = rows.y > (rows.y.median() if is_number else 0)
    y &= rows.time <= horizon if horizon else True
    cell = (2 * y + rows.get("t", 0)).to_numpy(int)
    rows, cell = rows.iloc[order := in_order(cell)], cell[order]
    followed = horizon and FollowUp.cut(rows.time.to_numpy(), rows.y.to_numpy(), horizon)
    outcome = Continuous(rows.y.to_numpy(float)) if is_number else outcome_model(cell, followed)
    known = [column(n, r) for r, names in (("adjust", adjust), ("proxy", proxy)) for n in names]
    counts, (z, names) = counted(cell, np.ones(len(cell))), pd.factorize(rows.z, sort=True)
    people, fails = (
        assemble(cell, model_columns(known, cell), outcome, counts),
        np.zeros(len(z), bool),
    )
    if len(names) > 3:
        return Cohort(people, rows.z.to_numpy(float), Measure(contrast=(0, 1)), fails, counts)
    return Cohort(people, 1.0 * z, levels(len(names)), fails, counts)


@dataclass(frozen=True)
class Recorded:
    """`y` is the outcome as recorded, and `z` the true one. Each pair is by arm."""

    risk: float | None = 0.15  # None makes it a quantity
    sensitivity: tuple[float, float] = (0.8, 0.8)
    specificity: tuple[float, float] = (0.95, 0.95)
    size: int = 8000

    role = "outcome"

    def rows(self, rng: np.random.Generator, size: int = 0) -> pd.DataFrame:
        age = rng.normal(size=(size := size or self.size))
        t = 1 * (rng.random(size) < expit(-0.5 + 0.5 * age))
        if self.risk is None:
            z = 25 + 2 * age + t + 4 * rng.lognormal(0, 0.5, size)
            y, effect = z - 1.5 * t - rng.exponential(z / 15), 1.0
        else:
            risks = [
                expit(np.log(self.risk / (1 - self.risk)) + 0.5 * age + 0.5 * arm - 0.3)
                for arm in (0, 1)
            ]
            z, effect = (
                1 * (rng.random(size) < np.where(t, risks[1], risks[0])),
                risks[1] - risks[0],
            )
            yes = np.where(z, np.array(self.sensitivity)[t], 1 - np.array(self.specificity)[t])
            y = 1 * (rng.random(size) < yes)
        return pd.DataFrame({"y": y, "t": t, "z": z, "age": age, "effect": effect}).rename_axis(
            "id"
        )

    def cohort(self, rng: np.random.Generator) -> Cohort:
        return cohort_of(self.rows(rng), ["age"])


@dataclass(frozen=True)
class Exposed:
    """`z` is the exposure, which `sign` reads with noise."""

    prevalence: float | None = 0.25  # None makes it a measure
    outcome: str = "binary"
    curved: bool = False  # age acts along a curve, on the exposure and on the outcome
    size: int = 5000

    role = "exposure"

    def rows(self, rng: np.random.Generator, size: int = 0) -> pd.DataFrame:
        age, sex = rng.normal(size=(size := size or self.size)), rng.integers(2, size=size)
        shape = np.minimum(age**2, 5) - 1 if self.curved else 0 * age
        z = 0.4 * age + 0.4 * shape + rng.normal(size=size)
        if self.prevalence:
            odds = np.log(self.prevalence / (1 - self.prevalence)) + 0.5 * age + 0.6 * shape
            z = 1 * (rng.random(size) < expit(odds))
        eta = -2.2 + 0.5 * age + 0.3 * sex + 0.5 * shape + self.curved * 0.5 * age * sex
        mean = {
            "binary": expit,
            "continuous": np.array,
            "survival": lambda e: -np.expm1(-np.exp(e)),
        }[self.outcome]
        own, time = eta + 0.6 * z, np.ones(size)
        y = 1 * (rng.random(size) < expit(own))
        if self.outcome == "continuous":
            y = own + rng.normal(size=size)
        elif self.outcome == "survival":
            event = rng.exponential(size=size) / np.exp(own)
            y = 1 * (event == (time := np.minimum(event, rng.uniform(0.3, 2, size))))
        columns = {"y": y, "z": z, "age": age, "sex": sex, "time": time}
        columns |= {"sign": z / z.std() + 1.5 * rng.normal(size=size)}
        return pd.DataFrame(columns | {"effect": mean(eta + 0.6) - mean(eta)}).rename_axis("id")

    def cohort(self, rng: np.random.Generator) -> Cohort:
        return cohort_of(self.rows(rng), ["age", "sex"], ["sign"], self.outcome == "survival")


@cache
def truth(setting: Recorded | Exposed) -> float:
    return float(setting.rows(np.random.default_rng(0), 4_000_000).effect.mean())
