"""Is `budget_needed` enough, and is one raise? Studies follow the advice, with q given.

Each table is run over HTTP, which is slow, and so also many more times in batches of the same code.
Name `batches` or `http` to run only that.
"""

import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from itertools import product

import httpx
import numpy as np

from benchmarks.coverage import families
from benchmarks.timing import new_study
from core.advice.stopping import accuracy_shown, look_ahead
from core.design import Design, Tests
from core.estimate import estimate
from core.planning.scenario import scenario_q
from core.planning.simulation import reveal
from core.policies import allocate
from core.tables import GROUPS, Cohort, Floats, Names, repeated
from service.analysis.plans import PlanRequest
from tests.servers import Server, scratch_database

WAVES, SHORT = 4, 0.6
TABLES, STUDIES = 30, 1000
HTTP_TABLES, HTTP_STUDIES = 4, 40
RARE_VARIANT = [[7920, 80], [1470, 30], [388, 12], [94, 6]]


@dataclass(frozen=True)
class Case:
    """`fields` are the study's, but for its budget."""

    fields: dict
    design: Design
    budget: int


def tables(rng: np.random.Generator) -> dict[str, list[Floats]]:
    def rare() -> Floats:
        sizes = rng.multinomial(20_000, rng.dirichlet([16, 4, 2, 1]))[None].clip(min=40)
        q = scenario_q(sizes / sizes.sum(), rng.uniform(0.01, 0.03), *rng.uniform(1.5, 6, 2))
        return sizes[..., None] * q

    known = families(rng)
    return {
        "real": list(rng.permutation(known["real"])[:TABLES]),
        "random": list(np.ceil(20_000 * known["simplex"][:TABLES])),
        "rare variant": [np.array([RARE_VARIANT], float), *(rare() for _ in range(TABLES - 1))],
    }


def cases(family: str, chosen: list[Floats], policy: str, kind: str) -> Iterator[Case]:
    """Margins are set from the interval with everyone tested, so that they are in reach."""
    slack = 3 if family == "random" else 1.4
    for table in chosen:
        sizes = table.sum(axis=-1).round()
        whole = Design(Cohort(sizes), Names(("0", "1")))
        effects = estimate(whole, Tests.of(whole, table)).effects
        ate, ratio = effects.ate, effects.risk_ratio
        aim = {
            "epsilon": {"epsilon": slack * (ate.high - ate.low) / 2},
            "ratio": {"target": {"ratio": (ratio.high / ratio.low) ** (slack / 2)}},
            "full_cohort": {"target": {"full_cohort": 1.1}},
        }[kind]
        q = table[0] / table[0].sum(axis=-1, keepdims=True)
        fields = {"counts": by_group(sizes[0]), "q": by_group(q), "policy": policy, **aim}
        design = PlanRequest(**fields, budget=0).design(policy)
        if budget := look_ahead(design, Tests.of(design), 0).more:
            yield Case(fields, design, budget)


def by_group(values: Floats) -> dict:
    return dict(zip(GROUPS, values.tolist(), strict=True))


def wave_sizes(budget: int) -> list[int]:
    return [len(part) for part in np.array_split(np.arange(budget), WAVES) if len(part)]


def told_to_stop(case: Case, budget: int, rng: np.random.Generator) -> float:
    design, stopped = case.design, np.zeros(STUDIES, dtype=bool)
    q = repeated(design.guess, STUDIES)
    revealed = 0 * q
    for size in wave_sizes(budget):
        revealed = revealed + reveal(allocate(design, Tests.of(design, revealed), size), q, rng)
        stopped |= accuracy_shown(design, revealed, design.cohort.sizes) <= design.aim.goal
    return stopped.mean()


def follow(client: httpx.Client, case: Case, budget: int, raises: int, seed: int) -> int | None:
    """How many raises one study took to be told to stop; None if that was not enough."""
    rng = np.random.default_rng([seed, case.budget, budget])
    path = new_study(client, **case.fields, budget=budget)
    sizes, granted = wave_sizes(budget), 0
    while True:
        wave = client.post(f"{path}/waves", json={"size": sizes.pop(0)}).raise_for_status().json()
        found = rng.multinomial(list(wave["allocation"].values()), case.design.guess[0])
        results = [
            {"y": h // 2, "t": h % 2, "z": z, "count": int(count)}
            for (h, z), count in np.ndenumerate(found)
            if count
        ]
        client.post(f"{path}/results", json={"results": results}).raise_for_status()
        progress = client.get(f"{path}/estimate").raise_for_status().json()["progress"]
        if progress["advice"] == "accuracy_reached":
            return granted
        if progress["advice"] == "cohort_too_small" or (not sizes and granted == raises):
            return None
        if not sizes:
            sizes, granted = [progress["more_needed"]], granted + 1
            client.patch(path, json={"budget": budget + sizes[0]}).raise_for_status()


def in_batches(found: list[Case]) -> str:
    rng = np.random.default_rng(11)
    full, short = (
        np.array([told_to_stop(case, int(share * case.budget), rng) for case in found])
        for share in (1, SHORT)
    )
    return (
        f"{len(found)} × {STUDIES:,} in batches: {full.mean():.0%}, worst {full.min():.0%}; "
        f"at {SHORT:.0%} of it under 75% on {(short < 0.75).sum()}"
    )


def over_http(client: httpx.Client, found: list[Case]) -> str:
    def outcomes(share: float, raises: int, studies: int) -> Floats:
        runs = [partial(follow, client, each, int(share * each.budget), raises) for each in found]
        with ThreadPoolExecutor(2) as pool:
            return np.array([list(pool.map(run, range(studies))) for run in runs], dtype=float)

    for case in found:
        plan = client.post("/v1/plans", json={**case.fields, "budget": 0}).json()
        assert plan["budget_needed"] == case.budget
    full, short = outcomes(1, 1, HTTP_STUDIES), outcomes(SHORT, 1, HTTP_STUDIES // 4)
    raised = np.concatenate([full[full != 0], short[short != 0]])
    return (
        f"{len(found)} × {HTTP_STUDIES} over HTTP: {(full == 0).mean():.0%}; at {SHORT:.0%} of it "
        f"{(short == 0).mean():.0%}; one raise enough for "
        f"{(raised == 1).mean():.0%} of {len(raised)}"
    )


def main() -> None:
    parts = sys.argv[1:] or ["batches", "http"]
    kinds = "epsilon", "ratio", "full_cohort"
    with scratch_database("sqlite") as url, Server(url) as server, server.client() as client:
        for family, chosen in tables(np.random.default_rng(3)).items():
            for policy, kind in product(("owsp", "adaptive"), kinds):
                chosen = chosen if "batches" in parts else chosen[:HTTP_TABLES]
                found, name = (
                    list(cases(family, chosen, policy, kind)),
                    f"{family}, {policy}, {kind}",
                )
                if "batches" in parts:
                    print(f"{name}, {in_batches(found)}", flush=True)
                if "http" in parts:
                    print(f"{name}, {over_http(client, found[:HTTP_TABLES])}", flush=True)


if __name__ == "__main__":
    main()
