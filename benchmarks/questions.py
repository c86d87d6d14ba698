"""Real cohorts asked about Z itself, about a panel, and about a time to an event.

    python -m benchmarks.questions FOLDER [NAME ...]

FOLDER/questions.json is like the studies.json of `benchmarks.cohorts`. An entry has its `file` and
`estimand`, and may have a `panel` in place of a confounder and a `competing` value. R's answers
are pairs of a value and its standard error.
"""

import csv
import json
import math
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

from core.cells import in_order
from core.cohort.columns import Covariate, model_columns
from core.cohort.follow_up import FollowUp
from core.cohort.people import assemble
from core.estimate import Estimate
from core.models import censoring
from core.variables.panel import Panel
from tests.simulated.lab import Lab
from tests.simulated.populations import Cohort, counted, levels, numbered, outcome_model

WAVES, STUDIES = 3, 400


def cohort_of(folder: Path, facts: dict) -> Cohort:
    with (folder / facts["file"]).open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    rows = [rows[index] for index in np.random.default_rng(0).permutation(len(rows))]

    def column(name: str, role: str = "adjust") -> Covariate:
        texts = [row[name] for row in rows]
        try:
            return Covariate(name, role, "number", np.array(texts, dtype=float))
        except ValueError:
            categories, codes = np.unique(texts, return_inverse=True)
            return Covariate(name, role, "category", 1.0 * codes, categories.tolist())

    y, follow_up = column(facts["outcome"]).values.astype(int), None
    if "time" in facts:
        follow_up = FollowUp.cut(column(facts["time"]).values, y, facts["horizon"])
        y = follow_up.cause == 1
    cell = 2 * y + column(facts["treatment"]).values.astype(int)
    order = in_order(cell)
    rows, cell = [rows[index] for index in order], cell[order]
    known = [column(name, role) for role in ("adjust", "proxy") for name in facts[role]]
    counts = counted(cell, np.ones(len(cell)))
    outcome = outcome_model(cell, follow_up and follow_up.of(order))
    people = assemble(cell, model_columns(known, cell), outcome, counts)
    fails = np.zeros(len(cell), dtype=bool)
    if markers := facts.get("panel"):
        z = np.array([column(name).values for name in markers])
        return Cohort(people, z, Panel(markers, (("0", "1"),) * len(z)), fails, counts)
    z = np.array([facts["levels"].index(row[facts["confounder"]]) for row in rows], dtype=float)
    return Cohort(people, z, levels(len(facts["levels"])), fails, counts)


def weighted(cohort: Cohort) -> Cohort:
    """As a roster without `outcome_type=survival` has it: the censored leave."""
    people, times = cohort.people, cohort.people.outcome.follow_up
    x, arms = people.columns[: people.adjusted], people.treated == 1
    weight = censoring.follow_up(
        times.time, times.cause == 1, arms, x, people.weight, times.horizon
    ).weight
    kept = weight > 0
    cell, weight = people.cell[kept], weight[kept]
    columns, counts = (
        numbered(people.columns[: people.given, kept], people.adjusted),
        counted(cell, weight),
    )
    people = assemble(cell, columns, outcome_model(cell), counts, weight=weight, censoring=weight)
    return Cohort(people, cohort.z[kept], cohort.variable, cohort.fails[kept], counts)


def everyone_tested(cohort: Cohort) -> Estimate:
    lab = Lab(cohort, np.random.default_rng(0))
    lab.report(np.arange(len(cohort.people)))
    return lab.analysis.estimate()


def against_r(name: str, facts: dict, found: Estimate) -> None:
    figures = {each: found.aimed_at(each) for each in ("ate", "z_effect", "interaction")}
    figures["log_hazard_ratio"] = found.effects.hazard_ratio
    figures["z_log_hazard_ratio"] = found.by_level and found.by_level[-1].z_hazard_ratio
    parts = []
    for figure in filter(facts.__contains__, figures):
        own, (value, error) = figures[figure], facts[figure]
        estimate = math.log(own.estimate) if "log" in figure else own.estimate
        parts.append(
            f"{figure} {(estimate - value) / error:+.3f}, {own.standard_error / error:.3f}"
        )
    print(
        f"{name}, off R's in standard errors, and ratio of errors: {'; '.join(parts)}", flush=True
    )


def study(cohort: Cohort, facts: dict, seed: int) -> tuple[float, ...]:
    lab = Lab(cohort, np.random.default_rng(seed), estimand=facts["estimand"])
    for wave in np.array_split(np.arange(facts["tests"]), WAVES):
        fitted = lab.test(len(wave)).fitted
    found = fitted.assess(fitted.full.aimed_at(lab.design))
    return found.value, found.smoothed, math.sqrt(found.untested), found.half_width(0.05)


def main() -> None:
    folder, ratios = Path(sys.argv[1]), {}
    questions = json.loads((folder / "questions.json").read_text("utf-8"))
    with ProcessPoolExecutor() as pool:
        for name in sys.argv[2:] or questions:
            facts = questions[name]
            cohort = cohort_of(folder, facts)
            against_r(name, facts, everyone := everyone_tested(cohort))
            if "tests" not in facts:
                continue
            truth = everyone.aimed_at(facts["estimand"]).estimate
            found = pool.map(partial(study, cohort, facts), range(STUDIES), chunksize=20)
            plain, smoothed, error, half_width = np.array(list(found)).T
            errors = np.array([plain, smoothed]) - truth
            own = np.sqrt((errors**2).mean(axis=1)) / facts["rmse_raking"]
            kind = "a panel" if "panel" in facts else "times" if "time" in facts else "about Z"
            ratios.setdefault(kind, []).append(own)
            print(
                f"    {facts['estimand']} at {facts['tests']} tests: {own[0]:.2f} of raking's "
                f"error, and smoothed {own[1]:.2f}; bias {errors[0].mean() / errors[0].std():+.2f} "
                f"standard deviations; {np.mean(np.abs(errors[0]) < 1.96 * error):.0%} within the "
                f"error from testing; half-width {np.median(half_width):.4f}",
                flush=True,
            )
            if "time" in facts:
                found = pool.map(partial(study, weighted(cohort), facts), range(STUDIES // 4))
                share = np.median(half_width) / np.median([each[-1] for each in found])
                print(
                    f"    the interval is {share:.2f} as wide as with censoring weights", flush=True
                )
    for kind, each in ratios.items():
        plain, smoothed = np.exp(np.log(each).mean(axis=0))
        print(f"{kind}: geometric mean {plain:.3f}, and smoothed {smoothed:.3f}")


if __name__ == "__main__":
    main()
