"""A costly exposure or outcome, in made-up cohorts: coverage, and the budget from a guess.

python -m benchmarks.role_coverage coverage [STUDIES [WORD]]     the settings with that word
python -m benchmarks.role_coverage budgets [STUDIES]
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np

from core.inference.coefficients import coefficients
from core.learning import scores
from core.planning.scenario import record_q
from tests.simulated.lab import Lab
from tests.simulated.roles import Exposed, Recorded, truth

TESTS, WAVES = 400, 3
SETTINGS = {
    "outcome: a usual record": Recorded(),
    "outcome: a useless record": Recorded(sensitivity=(0.2, 0.2), specificity=(0.8, 0.8)),
    "outcome: errors differ by arm": Recorded(sensitivity=(0.6, 0.95), specificity=(0.98, 0.88)),
    "outcome: a risk of 2%": Recorded(0.02, specificity=(0.99, 0.99), size=20_000),
    "outcome: a risk of 2%, half missed": Recorded(0.02, (0.5, 0.5), (0.99, 0.99), 20_000),
    "outcome: no error at all": Recorded(sensitivity=(1, 1), specificity=(1, 1)),
    "outcome: rare errors in one arm": Recorded(
        sensitivity=(0.96, 1), specificity=(1, 1), size=50_000
    ),
    "outcome: a quantity": Recorded(None),
    "exposure: two levels": Exposed(),
    "exposure: 5% exposed": Exposed(0.05),
    "exposure: a measure": Exposed(None),
    "exposure: a measure, on a quantity": Exposed(None, "continuous"),
    "exposure: survival": Exposed(outcome="survival"),
    "exposure: a curved covariate": Exposed(curved=True),
    "exposure: a curved covariate, learned": Exposed(curved=True),
}
# Of the treatment or the exposure, in each setting's own model.
LOG_RATIOS = {"outcome": 0.5, "exposure": 0.6}


def study(name: str, seed: int) -> list[float]:
    """The error; whether it is ready, covers and saw no error; and if two other figures cover."""
    setting, rng = SETTINGS[name], np.random.default_rng(seed)
    cohort, options = setting.cohort(rng), {}
    if name.endswith("learned"):
        people = scores.adjusted_by(cohort.people, scores.learn(cohort.people))
        cohort, options = replace(cohort, people=people), {"adjustment": "learned"}
    lab = Lab(cohort, rng, setting.role, **options)
    for wave in np.array_split(np.arange(TESTS), WAVES):
        analysis = lab.test(len(wave))
    if (found := analysis.estimate()).effects is None:
        return [np.nan, False, *[np.nan] * 4]

    def covers(effect, value) -> float:
        return effect.low <= value <= effect.high if effect else np.nan

    row, results = coefficients(analysis.fitted, "t", "z")[0], analysis.sample.results
    own = LOG_RATIOS[setting.role] if getattr(setting, "risk", 1) else 1
    sensitivity = found.validation and found.validation.untreated.sensitivity
    return [
        found.effects.ate.estimate - truth(setting),
        found.status == "ready",
        covers(found.effects.ate, truth(setting)),
        (results.z == cohort.people.outcome.values[results.who]).all(),
        covers(row.effect, own if row.scale == "difference" else np.exp(own)),
        covers(sensitivity, getattr(setting, "sensitivity", [0])[0]),
    ]


def coverage(pool: ProcessPoolExecutor, studies: int, word: str) -> None:
    for name in (each for each in SETTINGS if word in each):
        count = studies // 5 if name.endswith("learned") else studies
        runs = np.array(list(pool.map(partial(study, name), range(count), chunksize=10)))
        error, ready, covers, no_error, *others = runs[~np.isnan(runs[:, 0])].T
        line = f"{name}: {len(error)} estimates, bias {error.mean() / (error.std() or 1):+.2f}, "
        line += f"{covers.mean():.1%} cover, {ready.mean():.0%} ready, "
        line += f"{(ready * (1 - covers)).mean():.1%} ready and wrong"
        if no_error.sum() >= 20:
            line += f"; of {no_error.sum():.0f} that saw no error {covers[no_error > 0].mean():.1%}"
        for what, own in zip(("coefficient", "sensitivity"), others, strict=True):
            line += f"; {what} {np.nanmean(own):.1%}" if np.isfinite(own).any() else ""
        print(line, flush=True)


def planned(setting: Recorded, epsilon: float, seed: int) -> tuple[int, bool]:
    """The budget from the true sensitivity and specificity, and whether it proves enough."""
    cohort = setting.cohort(rng := np.random.default_rng(seed))
    guess = record_q(cohort.counts.shares, setting.sensitivity[0], setting.specificity[0])
    lab = Lab(cohort, rng, "outcome", epsilon=epsilon, guess=guess)
    budget = lab.prospects.outlook(0).more or setting.size
    for wave in np.array_split(np.arange(budget), 4):
        lab.test(len(wave))
        if lab.prospects.reached:
            break
    return budget, lab.prospects.reached


def budgets(pool: ProcessPoolExecutor, studies: int) -> None:
    for setting, epsilon in (
        (Recorded(), 0.04),
        (Recorded(sensitivity=(0.95, 0.95), specificity=(0.99, 0.99)), 0.025),
        (SETTINGS["outcome: no error at all"], 0.025),
        (SETTINGS["outcome: a risk of 2%"], 0.01),
    ):
        budget, reached = np.transpose(
            list(pool.map(partial(planned, setting, epsilon), range(studies)))
        )
        print(
            f"{setting}, ±{epsilon}: {np.median(budget):.0f} checks, met in {reached.mean():.0%}",
            flush=True,
        )


def main() -> None:
    part, studies, word = (*sys.argv[1:], *["", "1000", ""][len(sys.argv) - 1 :])
    with ProcessPoolExecutor() as pool:
        if part == "budgets":
            return budgets(pool, int(studies))
        return coverage(pool, int(studies), word)


if __name__ == "__main__":
    main()
