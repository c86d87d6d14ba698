"""Studies with covariates, on made-up populations. Name sections to run only those.

coverage   at 100, 300 and 1,000 tests, and at the stopping signal
noise      what twenty useless proxies cost
budgets    whether `budget_needed`, named after a pilot, is enough
scenarios  whether `budget_needed`, named from a true scenario, is enough
outcomes   bias, coverage and the gain from adaptive waves, for the other kinds of outcome
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from core import tables
from core.advice.targets import Target
from core.cells import in_order
from core.cohort.people import assemble
from core.design import Design, Proxy
from core.inference.analysis import Analysis
from core.intervals.effects import Effect
from core.planning.scenario import scenario_q
from core.steering.plan import plan
from core.steering.prospects import Prospects
from tests.simulated.lab import Lab
from tests.simulated.populations import (
    OUTCOMES,
    POPULATIONS,
    Cohort,
    Population,
    levels,
    numbered,
    outcome_model,
)

WAVES, SHOWN = (50, 50, 200, 700), (100, 300, 1000)
# Each cohort's size, its number of studies, and an epsilon that some reach at each look.
COHORTS = (2000, 600, 0.045), (100_000, 300, 0.022)
# Each one's counts, scenario, policy and proxy.
SCENARIOS = {
    "a common variant": ((1800, 900, 700, 600), (0.3, 3, 3), "adaptive", Proxy(0.85, 0.9)),
    "an 8% variant": ((3000, 800, 700, 500), (0.08, 4, 2), "adaptive", Proxy(0.95, 0.98)),
    "OWSP, a weak proxy": ((1500, 1500, 600, 400), (0.4, 2, 0.4), "owsp", Proxy(0.75, 0.75)),
}
# The margin, over the best that the cohort allows.
MARGINS = {"ate": 1.12, "z_effect": 1.8, "interaction": 1.8}


def effect(analysis: Analysis) -> Effect:
    return analysis.estimate(whole=False).effects.ate


def looks(population: Population, size: int, epsilon: float, seed: int) -> list[list[float]]:
    """The error, and whether it is covered: at each number of tests shown, and on stopping."""
    rng = np.random.default_rng([seed, size])
    lab = Lab(population.cohort(size, rng), rng, epsilon=epsilon)
    found, stopped = [], None
    for wave in WAVES:
        analysis = lab.test(wave)
        estimate = analysis.estimate(whole=False)
        found.append(estimate.effects and estimate.effects.ate)
        stopped = stopped or (found[-1] if Prospects(analysis, estimate).reached else None)
    truth = population.truth()[0]
    return [
        [e.estimate - truth, e.low <= truth <= e.high] for e in (*found[1:], stopped or found[-1])
    ]


def summary(found: np.ndarray) -> str:
    """Coverage, with the bias in standard deviations."""
    errors, covered = found.T
    bias = errors.mean(axis=-1) / errors.std(axis=-1)
    return ", ".join(
        f"{c:.1%} ({b:+.2f})" for c, b in zip(covered.mean(axis=-1), bias, strict=True)
    )


def coverage(pool: ProcessPoolExecutor) -> None:
    print(f"coverage (bias / standard deviation) at {SHOWN} tests and on stopping")
    for size, studies, epsilon in COHORTS:
        for name, population in POPULATIONS.items():
            run = partial(looks, population, size, epsilon)
            found = np.array(list(pool.map(run, range(studies), chunksize=10)))
            print(f"{name}, {size:,} people, {studies} studies: {summary(found)}", flush=True)


def error_from_testing(population: Population, policy: str, seed: int) -> float:
    """After 300 tests in three waves, against the estimate with everyone tested."""
    cohort = population.cohort(4000, np.random.default_rng([seed, 1]))
    lab = Lab(cohort, np.random.default_rng([seed, 2]), policy=policy)
    partly = effect([lab.test(100) for _ in range(3)][-1])
    return partly.estimate - cohort.full_data().effect("regression").value


def root_mean_square(
    pool: ProcessPoolExecutor, population: Population, policy: str, n: int
) -> float:
    errors = list(pool.map(partial(error_from_testing, population, policy), range(n), chunksize=10))
    return float(np.sqrt(np.mean(np.square(errors))))


def noise(pool: ProcessPoolExecutor) -> None:
    clean, noisy = (root_mean_square(pool, Population(noise=n), "adaptive", 500) for n in (0, 20))
    print(f"20 proxies of noise, 500 studies: {noisy / clean:.3f} times the error")


def after_a_pilot(population: Population, target: Target, seed: int) -> tuple[bool, bool]:
    """Whether the study is told to stop at the budget then named, and at 60% of it."""
    rng = np.random.default_rng([seed, 3])
    lab = Lab(population.cohort(10_000, rng), rng, target=target)
    pilot = lab.test(100)
    needed = Prospects(pilot).progress(100, 100).budget_needed or 10_000
    first = max(int(0.6 * needed) - 100, 1)
    waves = lab.test(first), lab.test(max(needed - 100 - first, 1))
    early, late = (Prospects(each).reached for each in waves)
    return early or late, early


def budgets(pool: ProcessPoolExecutor) -> None:
    for name in ("a common variant", "a 2% variant", "a skewed measure"):
        for target in (Target("epsilon", 0.023), Target("ratio", 1.09), Target("full_cohort", 1.1)):
            run = partial(after_a_pilot, POPULATIONS[name], target)
            stopped, early = np.mean(list(pool.map(run, range(60), chunksize=5)), axis=0)
            print(
                f"{name}, {target.kind}, 60 studies: {stopped:.0%}; at 60%, {early:.0%}", flush=True
            )


def as_guessed(design: Design, rng: np.random.Generator) -> Lab:
    """A study whose cohort follows the design's guess and proxy."""
    cell = np.repeat(np.arange(4), design.cohort.sizes[0].astype(int))
    cell = cell[in_order(cell)]
    z, columns = rng.random(len(cell)) < design.guess[0, cell, 1], np.zeros((0, len(cell)))
    if proxy := design.proxy:
        reads = rng.random(len(z)) < np.where(z, proxy.sensitivity, 1 - proxy.specificity)
        columns = ((reads - reads.mean()) / reads.std())[None]
    people = assemble(cell, numbered(columns, 0), outcome_model(cell), design.cohort)
    lab = Lab(Cohort(people, z * 1.0, levels(2), np.zeros(len(z), bool), design.cohort), rng)
    lab.design = design
    return lab


def stops(design: Design, budget: int, seed: int) -> list[bool]:
    """Whether the study is told to stop after each of four equal waves."""
    lab = as_guessed(design, np.random.default_rng([seed, 4]))
    looks = map(lab.test, np.diff(np.linspace(0, budget, 5).round()).astype(int).tolist())
    return [Prospects(each).reached for each in looks]


def scenarios(pool: ProcessPoolExecutor, studies: int = 100) -> None:
    print(f"budget_needed, and of {studies} studies those told to stop by then; by half of it")
    for (name, setting), estimand in product(SCENARIOS.items(), MARGINS):
        sizes, scenario, policy, proxy = setting
        cohort = tables.Cohort(np.array([sizes], dtype=float))
        guess = scenario_q(cohort.shares, *scenario)
        design = Design(cohort, tables.Names(("0", "1")), policy, guess=guess, estimand=estimand)
        for each in (design, replace(design, proxy=proxy)):
            lab = as_guessed(each, np.random.default_rng(0))
            best = plan(lab.analysis, 0, 0, True).best_epsilon
            lab.design = replace(each, epsilon=MARGINS[estimand] * best)
            budget = plan(lab.analysis, 0, 0, True).budget_needed
            told = np.array(list(pool.map(partial(stops, lab.design, budget), range(studies))))
            print(
                f"{name}, {estimand}, {'with' if each.proxy else 'no'} proxy: {budget}, "
                f"{told.any(axis=1).mean():.0%}; {told[:, :2].any(axis=1).mean():.0%}",
                flush=True,
            )


def outcomes(pool: ProcessPoolExecutor) -> None:
    print(f"coverage (bias / standard deviation) at {SHOWN} tests, in 600 cohorts of 8,000")
    for name, population in OUTCOMES.items():
        found = np.array(
            list(pool.map(partial(looks, population, 8000, 0), range(600), chunksize=10))
        )
        errors = [root_mean_square(pool, population, p, 150) for p in ("adaptive", "owsp", "usp")]
        print(
            f"{name}: {summary(found[:, :-1])}; adaptive's error from testing is "
            f"{errors[0] / errors[1]:.2f} of OWSP's and {errors[0] / errors[2]:.2f} of USP's",
            flush=True,
        )


def main() -> None:
    with ProcessPoolExecutor() as pool:
        for section in (coverage, noise, budgets, scenarios, outcomes):
            if section.__name__ in sys.argv[1:] or not sys.argv[1:]:
                section(pool)


if __name__ == "__main__":
    main()
