"""Cluster-robust errors: agreement with R, and coverage.

    python -m benchmarks.clusters [STUDIES]

R's error is `survey`'s, for the standardised difference of a `glm`. It needs Rscript.
"""

import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.timing import new_study
from core.inference.analysis import Analysis
from core.inference.question import Question
from tests.servers import Server, scratch_database
from tests.simulated.clustered import Clustered
from tests.simulated.lab import Lab

SETTINGS = {
    "30 practices": Clustered(),
    "30 of unequal size": Clustered(spread=0.8),
    "30, treated whole": Clustered(treated_whole=0.5),
    "30 unequal, treated whole": Clustered(spread=0.8, treated_whole=0.5),
    "30 unequal, treated whole, a quantity": Clustered(30, 80, 0.8, 0.5, continuous=True),
    "30, of which 6 are treated": Clustered(treated_whole=0.2),
    "10 practices": Clustered(10, 240),
    "30, treated whole in pairs": Clustered(treated_whole=0.5, continuous=True, paired=True),
    "800 families": Clustered(800, 3),
}
TESTS, WAVES = 300, 3
# The influence values are derivatives by each cluster's weight, so that R shares no formula.
IN_R = """
suppressMessages(library(survey))
rows <- read.csv(file("stdin"))
family <- if (all(rows$y %in% 0:1)) quasibinomial() else gaussian()
effect <- function(w, data) {
  fit <- glm(y ~ t * z + age, family, cbind(data, w = w), weights = w, epsilon = 1e-12)
  under <- function(arm) predict(fit, transform(data, t = arm), type = "response")
  weighted.mean(under(1) - under(0), w)
}
at <- effect(rep(1, nrow(rows)), rows)
ids <- unique(rows$cluster)
u <- sapply(ids, function(id) (effect(1 + 1e-4 * (rows$cluster == id), rows) - at) / 1e-4)
rows$u <- (u / table(rows$cluster)[as.character(ids)])[match(rows$cluster, ids)]
cat(at, SE(svytotal(~u, svydesign(~cluster, weights = ~1, data = rows))))
"""


def against_r() -> None:
    with scratch_database("sqlite") as url, Server(url) as server, server.client() as client:
        for name, setting in SETTINGS.items():
            if setting.paired:  # R's model has no strata
                continue
            file, path = setting.rows(np.random.default_rng(0)).to_csv(), new_study(client)
            query = {"adjust_column": "age", "cluster_column": "cluster", "result_column": "z"}
            query |= {"outcome_type": "continuous"} if setting.continuous else {}
            query |= {"undrawn": "accept"}
            client.put(f"{path}/cohort", content=file, params=query).raise_for_status()
            found = client.get(f"{path}/estimate").json()
            done = subprocess.run(
                ["Rscript", "-e", IN_R], input=file.encode(), capture_output=True, check=True
            )
            ate, error = map(float, done.stdout.split())
            ratio, gap = found["standard_error"] / error, abs(found["ate"] - ate) / error
            print(f"{name}: standard error {ratio:.4f} of R's, estimate off by {gap:.4f} of it")


def study(setting: Clustered, truth: float, seed: int) -> list[float]:
    """Whether it covers and is ready, after the waves and then with everyone tested."""
    rng = np.random.default_rng(seed)
    lab, found = Lab(setting.cohort(rng), rng), []
    for _ in range(WAVES):
        lab.test(TESTS // WAVES)
    some = lab.analysis
    lab.report(lab.free)
    apart = Question(replace(some.people, cluster=None), some.question.variable, some.design)
    for analysis in (some, lab.analysis, Analysis(apart, lab.analysis.sample)):
        estimate = analysis.estimate()
        ate = estimate.effects.ate
        found += [ate.low <= truth <= ate.high, estimate.status == "ready"]
    return found


def main() -> None:
    against_r()
    studies = int(sys.argv[1]) if sys.argv[1:] else 1000
    with ProcessPoolExecutor() as pool:
        for name, setting in SETTINGS.items():
            runs = pool.map(partial(study, setting, setting.truth()), range(studies), chunksize=20)
            found = np.mean(list(runs), axis=0)
            print(
                f"{name}: with {TESTS} tests {found[0]:.1%} cover ({found[1]:.0%} ready); with "
                f"everyone {found[2]:.1%} ({found[3]:.0%} ready), and {found[4]:.1%} "
                "without clusters",
                flush=True,
            )


if __name__ == "__main__":
    main()
