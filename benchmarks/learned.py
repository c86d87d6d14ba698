"""The learned adjustment, over HTTP: python -m benchmarks.learned FOLDER [SECTION...]

acic      FOLDER's settings of the ACIC 2016 challenge, at 500 tests in two waves and five seeds
doubleml  DoubleML's IRM with everyone tested, and its time beside ours; pip install doubleml
lines     made-up cohorts in which straight lines are true
curves    made-up cohorts with a kink and a product, in both treatment and outcome
size      135,000 people with 20 covariates, with the address space capped at 1 GiB
"""

import json
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.limits import capped
from benchmarks.misfit import STUDIES, server
from benchmarks.timing import milliseconds
from tests.people import everyone_tested, run_wave, study_of
from tests.servers import scratch_database
from tests.support import codes, ok

SEEDS = 5


@cache
def setting(folder, name):
    """Its rows, the roster's options, and the truth."""
    covariates, drawn = (
        pd.read_csv(folder / f"{n}.csv", index_col=0) for n in ("covariates", "settings")
    )
    rows = covariates.assign(**{each: drawn[each + name] for each in "ytz"})
    options = {"adjust_column": list(covariates), "outcome_type": "continuous"}
    return rows, options, json.loads((folder / "truth.json").read_text())[name]


def judged(found, truth, scale=1):
    low, high = found["interval"]["low"], found["interval"]["high"]
    covers, ready = low <= truth <= high, found["status"] == "ready"
    return {
        "error": (found["ate"] - truth) / scale,
        "width": (high - low) / scale,
        "covers": covers,
        "ready": ready,
        "ready and wrong": ready and not covers,
        "covariate_shape": "covariate_shape" in codes(found),
    }


def after_waves(rows, options, adjustment, seed, waves):
    fields = {"levels": 2, "policy": "adaptive", "adjustment": adjustment, "seed": str(seed)}
    study = study_of(server(), rows, options, **fields)
    for size in waves:
        run_wave(study, rows, size, "z")
    found = study.get("/estimate")
    server().delete(study.path)
    return found


def one_of_acic(folder, adjustment, job):
    rows, options, truth = setting(folder, job[0])
    found = after_waves(rows, options, adjustment, job[1], (250, 250))
    doubts = codes(found) - {"not_a_risk"} if found["status"] != "ready" else ()
    return judged(found, truth["ate"], truth["sd"]) | dict.fromkeys(doubts, True)


def summary(studies):
    table = pd.DataFrame(studies).astype(float).fillna(0)
    error, width = table.pop("error"), table.pop("width")
    shares = ", ".join(f"{name} {share:.0%}" for name, share in table.mean().items())
    return f"RMSE {np.sqrt((error**2).mean()):.4f}, width {width.mean():.4f}, {shares}"


def acic(folder):
    jobs = list(product(json.loads((folder / "truth.json").read_text()), range(SEEDS)))
    with ProcessPoolExecutor(2) as pool:
        for adjustment in ("learned", "regression"):
            studies = pool.map(partial(one_of_acic, folder, adjustment), jobs)
            print(f"{adjustment}: {summary(studies)}", flush=True)


def doubleml(folder):
    """Its learners are those of the prototype: 300 trees of 8 leaves, and 100 of 6."""
    from doubleml import DoubleMLData, DoubleMLIRM
    from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
    from threadpoolctl import threadpool_limits

    ours, errors, seconds = [], [], np.zeros(2)
    for name in json.loads((folder / "truth.json").read_text()):
        rows, options, truth = setting(folder, name)
        np.random.seed(0)  # noqa: NPY002  # DoubleML draws its folds from this
        model = DoubleMLIRM(
            DoubleMLData(pd.get_dummies(rows, drop_first=True).astype(float), "y", "t"),
            HistGradientBoostingRegressor(max_iter=300, max_leaf_nodes=8),
            HistGradientBoostingClassifier(max_iter=100, max_leaf_nodes=6),
        )
        started = time.process_time()
        with threadpool_limits(1):
            errors.append((model.fit().coef[0] - truth["ate"]) / truth["sd"])
        between = time.process_time()
        found = everyone_tested(server(), rows, options, "z", levels=2, adjustment="learned")
        seconds += between - started, time.process_time() - between
        ours.append(judged(found, truth["ate"], truth["sd"]))
    theirs, own = seconds / len(ours)
    print(f"DoubleML: RMSE {np.sqrt(np.mean(np.square(errors))):.4f}, {theirs:.1f} s")
    print(f"learned, from upload to estimate: {summary(ours)}, {own:.1f} s", flush=True)


def made_up(rng, size, kind, columns=6, curved=0):
    """With the true effect, which if the outcome is binary is that of this cohort."""
    x = rng.normal(size=(columns, size))
    x[1] = x[1] > 0
    z = rng.random(size) < expit(-0.8 + 0.5 * x[0])
    bend = curved * (x[0] * x[2] + np.abs(x[3]))
    t = rng.random(size) < expit(-0.5 + 0.5 * x[0] - 0.4 * x[1] + 0.3 * x[2] + 0.8 * z + bend)
    eta = -1 + 0.6 * x[0] + 0.5 * x[1] - 0.4 * x[3] + 0.8 * z + bend
    if kind == "binary":
        y, truth = 1 * (rng.random(size) < expit(eta - 0.4 * t)), expit(eta - 0.4) - expit(eta)
    else:
        y, truth = eta - 0.4 * t + rng.normal(size=size), np.array(-0.4)
    rows = pd.DataFrame(x.T.round(3)).add_prefix("x")
    options = {"adjust_column": list(rows), "outcome_type": kind}
    rows = rows.assign(y=y, t=1 * t, z=1 * z).rename(index="P{}".format).rename_axis("id")
    return rows, options, truth.mean()


def one_with_lines(size, kind, truth, seed):
    rows, options, _ = made_up(np.random.default_rng([30, seed]), size, kind)
    waves = (min(size // 5, 250),) * 2
    found = (after_waves(rows, options, a, seed, waves) for a in ("learned", "doubly_robust"))
    return [judged(each, truth) for each in found]


def lines(folder):
    with ProcessPoolExecutor(2) as pool:
        for size, kind in product((500, 5000), ("binary", "continuous")):
            truth = made_up(np.random.default_rng(0), 2_000_000, kind)[2]
            both = zip(
                *pool.map(partial(one_with_lines, size, kind, truth), range(STUDIES)), strict=True
            )
            for name, studies in zip(("learned", "doubly_robust"), both, strict=True):
                print(f"{size} people, {kind}, {name}: {summary(studies)}", flush=True)


def one_with_curves(size, seed):
    rows, options, truth = made_up(
        np.random.default_rng([31, seed]), size, "continuous", curved=0.7
    )
    found = (after_waves(rows, options, a, seed, (150, 150)) for a in ("learned", "regression"))
    return [judged(each, truth) for each in found]


def curves(folder):
    with ProcessPoolExecutor(2) as pool:
        for size in (1000, 5000):
            both = zip(*pool.map(partial(one_with_curves, size), range(STUDIES)), strict=True)
            for name, studies in zip(("learned", "regression"), both, strict=True):
                print(f"{size} people, {name}: {summary(studies)}", flush=True)


def size(folder):
    rows, options, _ = made_up(np.random.default_rng(0), 135_000, "binary", 20, 0.5)
    with scratch_database("sqlite") as url, capped(url) as worker, worker.client() as api:
        api.timeout = 600
        study = study_of(api, rows, options, levels=2)
        for adjustment in ("regression", "learned"):
            ok(study.patch(adjustment=adjustment))
            took = milliseconds(partial(api.get, f"{study.path}/estimate")) / 1000
            peak = worker.megabytes("VmHWM")
            print(f"first estimate, {adjustment}: {took:.1f} s, {peak:.0f} MB", flush=True)


if __name__ == "__main__":
    for section in (acic, doubleml, lines, curves, size):
        if section.__name__ in (sys.argv[2:] or [section.__name__]):
            section(Path(sys.argv[1]))
