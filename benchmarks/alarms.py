"""How often a doubt is raised where it should be, and in tidy studies.

    python -m benchmarks.alarms [FOLDER]

It covers `suspect_value`, `few_followed` and the advice on undrawn results. FOLDER holds real
cohorts, as for `benchmarks.cohorts`; a questions.json there is read like its studies.json.
"""

import csv
import io
import json
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from scipy.special import expit

from benchmarks import cohorts
from core.advice import undrawn
from core.advice.stopping import accuracy_reached, meets_target
from core.cohort.columns import model_columns
from core.design import Design, Tests
from core.diagnostics.outliers import far_values
from core.estimate import estimate
from core.notices import Notice
from core.tables import Cohort, Floats, Names
from service.readers.records import Vocabulary
from service.readers.rosters import roster
from service.readers.rosters.options import RosterOptions
from service.readers.source import Upload, opened
from service.rosters.intake import Intake, take_in
from service.wording.voices import API
from tests.simulated.lab import Lab

Rng = np.random.Generator
SIZES, MEASURED, FOLLOWED, KNOWN = (30, 100, 300, 2000, 8000), 300, 50, 40

MEASURES: dict[str, Callable[[Rng, int], Floats]] = {
    "normal(100, 15)": lambda rng, n: rng.normal(100, 15, n),
    "normal(0, 1)": lambda rng, n: rng.normal(0, 1, n),
    "log-normal, 0.5": lambda rng, n: rng.lognormal(1, 0.5, n),
    "log-normal, 1": lambda rng, n: rng.lognormal(1, 1, n),
    "log-normal, 1.5": lambda rng, n: rng.lognormal(1, 1.5, n),
    "0 in 90%, else log-normal 1": lambda rng, n: rng.lognormal(1, 1, n) * (rng.random(n) < 0.1),
    "0 in 90%, else 1.5": lambda rng, n: rng.lognormal(1, 1.5, n) * (rng.random(n) < 0.1),
    "Poisson(0.7)": lambda rng, n: 1.0 * rng.poisson(0.7, n),
    "titres": lambda rng, n: 10 * 2.0 ** rng.binomial(6, 0.3, n),
    "half past a limit": lambda rng, n: np.where((z := rng.lognormal(0, 1, n)) < 1, 2**-0.5, z),
}


def mistyped(values: Floats, count: int, factor: float, log: bool) -> bool:
    """Whether the first `count` values that are not 0 are all named, once multiplied."""
    wrong, values = np.flatnonzero(values)[:count], values.copy()
    values[wrong] *= factor
    return bool(far_values(np.log(values) if log else values, log)[wrong].all())


def suspect_values(name: str, draw: Callable[[Rng, int], Floats], sizes: list[int]) -> None:
    rng = np.random.default_rng(0)
    for log in (False, True)[: 1 + (draw(rng, max(sizes)).min() > 0)]:
        scale = np.log if log else np.asarray
        tidy = [
            np.mean([far_values(scale(draw(rng, n)), log).any() for _ in range(MEASURED)])
            for n in sizes
        ]
        caught = [
            f"{count} × {factor:g} "
            f"{np.mean([mistyped(draw(rng, 300), count, factor, log) for _ in range(100)]):.0%}"
            for count, factor in ((1, 10), (1, 100), (1, 1000), (3, 1000), (1, 0.1), (1, 0.001))
        ]
        fired = " ".join(f"{each:.1%}" for each in tidy)
        print(f"  {name}{', log' * log}: tidy {fired}; caught {', '.join(caught)}", flush=True)


def taken_in(file: bytes, horizon: float, **options: object) -> Intake:
    with opened(Upload(io.BytesIO(file))) as source:
        read = roster.read(source, RosterOptions(**options, words=[Vocabulary()]))
    return take_in(read, horizon)


def from_weights(found: Intake) -> list[Notice]:
    """As for a roster that an earlier release stored."""
    old, kept = found.outcome.model_copy(update={"hard_to_follow": None}), found.roster
    columns = model_columns(kept.covariates, kept.cell)
    return list(old.doubts_from_weights(kept, columns))


def followed_cohort(kind: str, size: int, rng: Rng) -> bytes:
    """The three-year risk is about 0.34. Entry is over six years."""
    age, entry = rng.normal(size=size), rng.uniform(0, 6, size)
    t = rng.random(size) < expit(0.5 * age - 0.4)
    event = rng.exponential(size=size) / (0.115 * np.exp(0.3 * age + 0.3 * t))
    lost = 3 * rng.exponential(size=size)
    end = {
        "closed a year after the last entry": 7 - entry,
        "closed after two years": 8 - entry,
        "closed after three years, with losses": np.minimum(9 - entry, 4 * lost),
        "60% censored, by age": lost / (1.15 * np.exp(np.where(t, 0.4, -0.3) * age)),
        "30% censored, strongly by age": lost / (0.35 * np.exp(0.8 * age)),
        "70% censored at random": lost / 1.5,
    }[kind]
    rows = np.c_[np.arange(size), event <= end, t, np.minimum(event, end), age, entry, entry // 1]
    file = io.BytesIO()
    np.savetxt(file, rows, "%.6g", ",", header="id,y,t,years,age,entry,year", comments="")
    return file.getvalue()


def few_followed(kind: str, size: int, column: str, role: str = "adjust_column") -> None:
    rng, rows = np.random.default_rng(0), []
    options = {"time_column": "years", "adjust_column": ["age", column], role: [column]}
    options["adjust_column"] = ["age"] if role == "covariate_column" else ["age", column]
    for _ in range(FOLLOWED):
        found = taken_in(file := followed_cohort(kind, size, rng), 3, **options)
        hard, usable = found.outcome.hard_to_follow, found.outcome.usable_horizon
        fired = any(found.outcome.doubts())
        again = fired and any(taken_in(file, usable, **options).outcome.doubts())
        named = hard.stratum is not None if role == "covariate_column" else hard.column == column
        rows.append((fired, named, bool(from_weights(found)), again, usable))
    fired, named, old, again, usable = np.mean(rows, axis=0)
    print(
        f"  {kind}, {size:,} people, {role}={column}: {fired:.0%}, naming it {named:.0%}; from "
        f"weights {old:.0%}; horizon advised {usable:.2f}, warned again there {again:.0%}",
        flush=True,
    )


def known_results(name: str, picked: Callable[[Floats, Floats], Floats]) -> None:
    """From counts: known results, then waves of 100 placed as advised until the study may stop."""
    rng, rows = np.random.default_rng(0), []
    p = np.array([0.75, 0.25])[:, None, None] * np.array([[0.7, 0.3], [0.4, 0.6]])[:, None, :]
    risk = np.array([[0.15, 0.22], [0.45, 0.55]])
    p = (p * np.stack([1 - risk, risk], axis=1)).reshape(2, 4).T
    truth = 0.75 * 0.07 + 0.25 * 0.1
    for _ in range(KNOWN):
        people = rng.multinomial(6000, p.ravel()).reshape(4, 2)
        known = rng.binomial(people, picked(np.arange(4)[:, None] % 2, np.arange(2)))
        sizes, drawn = people.sum(axis=1)[None] * 1.0, np.zeros_like(people)
        design, none = Design(Cohort(sizes), Names(("0", "1")), epsilon=0.045), 0 * sizes
        at_once, warned = None, False
        while True:
            revealed = (known + drawn)[None] * 1.0
            tests = Tests(revealed, none, none, sizes - revealed.sum(axis=-1), known[None] * 1.0)
            ate = estimate(design, tests).effects.ate
            covers = ate.low <= truth <= ate.high
            at_once = at_once or (meets_target(design, revealed, tests), covers)
            if accuracy_reached(design, tests) or not tests.room.any():
                break
            if drawn.any():
                difference, error = undrawn.disagreement(design, tests)
                warned |= abs(difference) > undrawn.DISAGREES * error
            order = undrawn.drawn_allocation(design, tests, 100)[0].astype(int)
            drawn += list(map(rng.multivariate_hypergeometric, people - known - drawn, order))
        rows.append((*at_once, not drawn.any(), warned, covers, drawn.sum()))
    met, covered, stopped, warned, covers, draws = np.mean(rows, axis=0)
    print(
        f"  {name}: before any draw the target is met in {met:.0%}, {covered:.0%} cover and "
        f"{stopped:.0%} stop; told of disagreement {warned:.0%}; at the stop {covers:.0%} cover, "
        f"after {draws:,.0f} draws",
        flush=True,
    )


def described(folder: Path) -> Iterator[tuple[str, Path, dict]]:
    for index in filter(Path.exists, (folder / "studies.json", folder / "questions.json")):
        for name, facts in json.loads(index.read_text("utf-8")).items():
            yield name, folder / facts.get("file", f"{name}.csv"), facts


def real_measures(folder: Path) -> None:
    """Each cohort's measure, and its other columns of many numbers, whole and in samples."""
    for name, path, facts in described(folder):
        if "levels" in facts or not isinstance(facts.get("confounder"), str):
            continue
        rows = list(csv.DictReader(path.read_text("utf-8").splitlines()))
        for column in (facts["confounder"], *facts["adjust"], *facts["proxy"]):
            if len({row[column] for row in rows}) < 20:
                continue
            values, rng = np.array([float(row[column]) for row in rows]), np.random.default_rng(0)
            shares = [
                np.mean([far_values(rng.choice(values, n, False), False).any() for _ in range(200)])
                for n in (30, 100, 300, 1000)
            ]
            far = sorted(values[far_values(values, False)].tolist())
            fired = " ".join(f"{each:.1%}" for each in shares)
            print(f"  {name}, {column}: {fired}; of all {len(values):,} it names {far}", flush=True)


def real_follow_up(folder: Path) -> None:
    for name, path, facts in described(folder):
        if "time" not in facts:
            continue
        options = {"outcome_column": facts["outcome"], "treatment_column": facts["treatment"]}
        options |= {"time_column": facts["time"], "adjust_column": facts["adjust"]}
        options |= {"outcome_value": ["1"]} if "competing" in facts else {}
        found = taken_in(path.read_bytes(), facts["horizon"], **options)
        said = [API(each) for each in found.outcome.doubts()] or "no warning"
        print(
            f"  {name} at {facts['horizon']}: {found.outcome.hard_to_follow.share:.1%} hard to "
            f"follow, {said}; from weights {len(from_weights(found))} warnings"
        )


def real_models(folder: Path) -> None:
    """Studies of 300 tests in three adaptive waves."""
    for study in cohorts.from_folder(folder):
        if "tests" in study.facts:
            cohort, codes = study.cohort(), Counter()
            for seed in range(100):
                lab = Lab(cohort, np.random.default_rng(seed))
                found = [lab.test(100) for _ in range(3)][-1].estimate()
                codes.update({each.code for each in found.notices})
            print(f"  {study.name}: {dict(codes) or 'none'}", flush=True)


def main() -> None:
    print(f"suspect_value: tidy studies of {SIZES} results; wrong values among 300")
    for name, draw in MEASURES.items():
        suspect_values(name, draw, list(SIZES))
    print("few_followed at three years")
    late = "closed a year after the last entry"
    for size in (500, 3000):
        few_followed(late, size, "entry")
        few_followed(late, size, "year")
        few_followed(late, size, "year", "category_column")
        few_followed(late, size, "year", "covariate_column")
        few_followed("closed after two years", size, "entry")
        few_followed("closed after three years, with losses", size, "year")
        few_followed("60% censored, by age", size, "year")
        few_followed("30% censored, strongly by age", size, "year")
        few_followed("70% censored at random", size, "year")
    print("undrawn results, from counts")
    known_results("treated carriers tested more", lambda t, z: 0.15 + 0.25 * t * z)
    known_results("slightly more", lambda t, z: 0.15 + 0.06 * t * z)
    known_results("tested at random", lambda t, z: 0.2 + 0 * t * z)
    for folder in map(Path, sys.argv[1:]):
        print("real cohorts: suspect_value in samples of 30, 100, 300 and 1,000")
        real_measures(folder)
        print("real cohorts: few_followed")
        real_follow_up(folder)
        print("real cohorts: warnings in 100 studies")
        real_models(folder)


if __name__ == "__main__":
    main()
