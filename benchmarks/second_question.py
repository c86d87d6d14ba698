"""A real cohort that grows, and is then asked a second question, over HTTP.

    python -m benchmarks.second_question FOLDER

FOLDER/wilms_time.csv is the National Wilms Tumor Study (`nwtsco` in R's addhazard). Tests are drawn
for relapse among those who entered by 1988, the roster is amended to everyone, more are drawn, and
a further analysis asks about death. A study aimed at death goes the same way.
"""

import sys
from pathlib import Path

import httpx
import numpy as np
import pandas as pd

from benchmarks.timing import new_study
from tests.servers import Server, scratch_database

STUDIES, WAVES, LAST_YEAR = 40, (200, 200), 1988
COLUMNS = {
    "treatment_column": "late_stage",
    "adjust_column": ["age", "tumdiam", "study"],
    "proxy_column": "instit",
    "horizon": 3,
}
RELAPSE = {**COLUMNS, "outcome_column": "relaps", "time_column": "years"}
DEATH = {**COLUMNS, "outcome_column": "dead", "time_column": "years_alive"}


def put(client: httpx.Client, path: str, rows: pd.DataFrame, **options: object) -> None:
    client.put(path, content=rows.to_csv(), params=options).raise_for_status()


def estimate(client: httpx.Client, path: str, **query: str) -> tuple[float, float]:
    """With its standard error from testing."""
    found = client.get(f"{path}/estimate", params=query).raise_for_status().json()
    return found["ate"], found["diagnostics"]["variance"]["untested"] ** 0.5


def everyone_tested(client: httpx.Client, rows: pd.DataFrame, question: dict) -> float:
    path = new_study(client)
    put(client, f"{path}/cohort", rows, **question, result_column="histol", undrawn="accept")
    return estimate(client, path)[0]


def grown(client: httpx.Client, rows: pd.DataFrame, question: dict, seed: int) -> str:
    path = new_study(client, policy="adaptive", seed=str(seed))
    rosters = (rows[rows.year <= LAST_YEAR], {}), (rows, {"amendment": "later entrants"})
    for size, (listed, reason) in zip(WAVES, rosters, strict=True):
        put(client, f"{path}/cohort", listed, **question, **reason)
        wave = client.post(f"{path}/waves", json={"size": size}).raise_for_status().json()
        results = [{"sample_id": i, "z": int(rows.histol[i])} for i in wave["samples"]]
        client.post(f"{path}/results", json={"results": results}).raise_for_status()
    return path


def study(client: httpx.Client, rows: pd.DataFrame, seed: int) -> list[tuple[float, float]]:
    path = grown(client, rows, RELAPSE, seed)
    put(client, f"{path}/analyses/death", rows, **DEATH)
    aimed = estimate(client, grown(client, rows, DEATH, seed))
    return [estimate(client, path), estimate(client, path, analysis="death"), aimed]


def main() -> None:
    rows = pd.read_csv(Path(sys.argv[1]) / "wilms_time.csv", index_col="id")
    with scratch_database("sqlite") as url, Server(url) as server, server.client() as client:
        relapse, death = (everyone_tested(client, rows, each) for each in (RELAPSE, DEATH))
        found = np.array([study(client, rows, seed) for seed in range(STUDIES)])
    truths = {"relapse": relapse, "death, asked after": death, "death, aimed at": death}
    for (name, truth), (ates, reported) in zip(
        truths.items(), found.transpose(1, 2, 0), strict=True
    ):
        errors = ates - truth
        print(
            f"{name}: {truth:.4f} with everyone tested; mean error {errors.mean():+.4f}, "
            f"root mean square {np.sqrt(np.mean(errors**2)):.4f}, "
            f"reported {np.sqrt(np.mean(reported**2)):.4f}, "
            f"within 1.96 of it in {np.sum(np.abs(errors) <= 1.96 * reported)} of {STUDIES}"
        )


if __name__ == "__main__":
    main()
