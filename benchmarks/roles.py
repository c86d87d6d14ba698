"""A costly exposure or outcome in real cohorts, against R, raking and `ppi-python`.

    python -m benchmarks.roles exact DATA
    python -m benchmarks.roles outcome DATA [STUDIES]      it needs ppi-python
    python -m benchmarks.roles exposure DATA [STUDIES]

DATA/validation has validation.json and its CSV files, with R's errors by raking. DATA/studies has
wilms.csv, wilms_time.csv and warfarin.csv; R is run on those. Errors are root mean squares, against
the same cohort with everyone tested.
"""

import json
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.timing import new_study
from tests.servers import Server, scratch_database
from tests.simulated.lab import Lab
from tests.simulated.populations import Cohort
from tests.simulated.roles import cohort_of

WAVES, FOR_EXPOSURE = 3, 300
_WILMS = {"y": "relaps", "z": "histol", "adjust": ["age", "tumdiam", "study"], "proxy": ["instit"]}
_WARFARIN = {"y": "low_dose", "z": "vkorc1", "adjust": ["age_decade", "weight", "height", "sex"]}
EXPOSURES = {"wilms": _WILMS, "warfarin": _WARFARIN | {"proxy": ["race"]}}
HORIZON = 10
# R reads the columns y, t, z and time, and has `adjust` and `proxy` as a formula's terms.
PREAMBLE = """
suppressMessages(library(survey))
rows <- read.csv(file("stdin"))
say <- function(...) writeLines(paste(...))
effect <- function(fit, data, w, name, ends) {
  under <- function(value) predict(fit, replace(data, name, list(value)), type = "response")
  weighted.mean(under(ends[2]) - under(ends[1]), w)
}
"""
# The estimate, and then each coefficient with its standard error.
EXACT = """
model <- as.formula(paste(left, "~", term, "+", adjust))
name <- if (term == "t") "t" else "z"
ends <- sort(unique(rows[[name]]))[c(1, length(unique(rows[[name]])))]
if (left %in% c("y", "z")) {
  fit <- glm(model, if (length(unique(rows[[left]])) > 2) gaussian else binomial, rows)
  say(effect(fit, rows, rep(1, nrow(rows)), name, ends))
} else {
  fit <- coxph(model, rows, ties = "breslow")
  base <- basehaz(fit, centered = FALSE)$hazard
  relative <- function(value) predict(fit, transform(rows, z = value), "risk", reference = "zero")
  risk <- function(value) mean(1 - exp(-max(base) * relative(value)))
  say(risk(ends[2]) - risk(ends[1]))
}
kept <- names(coef(fit)) != "(Intercept)"
say(coef(fit)[kept], sqrt(diag(vcov(fit)))[kept])
"""
# Raking to the influence functions of a fit with Z imputed (Breslow and others 2009), in one wave
# with equal numbers by the outcome, and then by the outcome and the proxy.
RAKING = """
rows$z <- factor(rows$z)
ends <- levels(rows$z)[c(1, nlevels(rows$z))]
model <- as.formula(paste("y ~ z +", adjust))
truth <- effect(glm(model, binomial, rows), rows, rep(1, nrow(rows)), "z", ends)
known <- model.matrix(as.formula(paste("~ y +", adjust, "+", proxy)), rows)
X <- model.matrix(as.formula(paste("~", adjust)), rows)
set.seed(1)
for (stratum in list(factor(rows$y), interaction(rows$y, rows[[proxy]], drop = TRUE))) {
  sizes <- table(stratum)
  taken <- 0 * sizes
  while (sum(taken) < tests)
    taken <- taken + (cumsum(taken < sizes) <= tests - sum(taken)) * (taken < sizes)
  errors <- replicate(studies, tryCatch({
    s <- ave(runif(nrow(rows)), stratum, FUN = rank) <= taken[stratum]
    w <- as.numeric((sizes / taken)[stratum][s])
    imputed <- sapply(levels(rows$z)[-1], function(level) {
      fit <- suppressWarnings(
        glm.fit(known[s, ], rows$z[s] == level, w / mean(w), family = quasibinomial()))
      plogis(known %*% replace(fit$coefficients, is.na(fit$coefficients), 0))
    })
    M <- cbind(X, imputed)
    residual <- rows$y - glm.fit(M, rows$y, family = binomial())$fitted.values
    A <- cbind(model.matrix(~stratum), M * residual)
    design <- svydesign(~1, weights = w, data = data.frame(A = I(unname(A[s, ]))))
    totals <- setNames(colSums(A), paste0("A", seq_len(ncol(A))))
    raked <- calibrate(design, ~ A - 1, totals, calfun = "raking", maxit = 200)
    own <- cbind(rows[s, ], w = weights(raked))
    effect(glm(model, quasibinomial, own, weights = w / mean(w)), own, own$w, "z", ends) - truth
  }, error = function(e) NA, warning = function(e) NA))
  say(sqrt(mean(errors^2, na.rm = TRUE)), sum(is.na(errors)))
}
"""


def in_r(script: str, rows: pd.DataFrame, **values: object) -> list[list[float]]:
    given = "".join(f"{name} <- {json.dumps(value)}\n" for name, value in values.items())
    command = ["Rscript", "-e", PREAMBLE + given + script]
    done = subprocess.run(
        command, input=rows.to_csv(), stdout=subprocess.PIPE, text=True, check=True
    )
    return [[float(each) for each in line.split()] for line in done.stdout.splitlines()]


def validation_cohorts(data: Path) -> dict[str, tuple[pd.DataFrame, dict]]:
    described, found = json.loads((data / "validation/validation.json").read_text("utf-8")), {}
    for name, facts in described.items():
        rows = pd.read_csv(data / f"validation/{name}.csv", index_col=0)
        roles = {"y": "recorded", "t": "treatment", "z": "outcome"}
        found[name] = rows.assign(**{new: rows[facts[old]] for new, old in roles.items()}), facts
    return found


def exposed(data: Path, name: str) -> tuple[pd.DataFrame, dict]:
    rows, facts = (
        pd.read_csv(data / f"studies/{name}.csv", index_col=0),
        EXPOSURES[name.split("_")[0]],
    )
    return rows.assign(y=rows[facts["y"]], z=rows[facts["z"]]), facts


def exact(data: Path) -> None:
    cases = {name: ("outcome", "z", "t", *each) for name, each in validation_cohorts(data).items()}
    cases |= {name: ("exposure", "y", "factor(z)", *exposed(data, name)) for name in EXPOSURES}
    timed = f"Surv(pmin(years, {HORIZON}), y * (years <= {HORIZON}))"
    cases["wilms_time"] = "exposure", timed, "factor(z)", *exposed(data, "wilms_time")
    with scratch_database("sqlite") as url, Server(url) as server, server.client() as client:
        for name, (role, left, term, rows, facts) in cases.items():
            is_number = rows.z.nunique() > 3
            z = (
                {"measure": {"name": "z"}}
                if is_number
                else {"levels": sorted(set(map(str, rows.z)))}
            )
            query = {"outcome_column": "y", "adjust_column": facts["adjust"], "result_column": "z"}
            query |= {"undrawn": "accept", "outcome_type": facts.get("outcome_type", "binary")}
            query |= {"treatment_column": "t"} if role == "outcome" else {}
            if left == timed:
                query |= {"outcome_type": "survival", "time_column": "years", "horizon": HORIZON}
            path = new_study(client, role=role, **z)
            client.put(f"{path}/cohort", content=rows.to_csv(), params=query).raise_for_status()
            found = client.get(f"{path}/estimate").json()
            [ate], *table = in_r(
                EXACT, rows, left=left, term=term, adjust="+".join(facts["adjust"])
            )
            link = float if is_number else np.log
            gaps = [
                abs(link(row["estimate"]) - value) / error
                for row, (value, error) in zip(found["coefficients"], table, strict=True)
            ]
            gap = abs(found["ate"] - ate) / found["standard_error"]
            print(
                f"{name}: the effect is off R's by {gap:.4f} "
                f"standard errors, and {len(gaps)} coefficients by at most {max(gaps):.4f}"
            )


def estimate(cohort: Cohort, role: str, tests: int, seed: int) -> float:
    lab = Lab(cohort, np.random.default_rng(seed), role)
    for wave in np.array_split(np.arange(tests), WAVES if tests < len(cohort.z) else 1):
        fitted = lab.test(len(wave)).fitted
    return fitted.full.effect("regression").value


def error(
    pool: ProcessPoolExecutor, rows: pd.DataFrame, facts: dict, role: str, studies: int
) -> float:
    cohort = cohort_of(rows.sample(frac=1, random_state=0), facts["adjust"], facts["proxy"])
    run = partial(estimate, cohort, role, facts.get("tests", FOR_EXPOSURE))
    found = np.array(list(pool.map(run, range(studies), chunksize=20)))
    return float(np.sqrt(np.mean((found - estimate(cohort, role, len(rows), 0)) ** 2)))


def by_ppi(rows: pd.DataFrame, facts: dict, studies: int) -> float:
    """PPI++ of the same regression, from a simple random sample, with the record as prediction."""
    import ppi_py

    x = pd.get_dummies(rows[facts["adjust"]], drop_first=True).to_numpy(float)
    x = np.column_stack([rows.t, np.ones(len(x)), (x - x.mean(axis=0)) / x.std(axis=0)])
    is_number, y, z, found = (
        "outcome_type" in facts,
        rows.y.to_numpy(float),
        rows.z.to_numpy(float),
        [],
    )
    fit, mean = (
        (ppi_py.ppi_ols_pointestimate, np.array)
        if is_number
        else (ppi_py.ppi_logistic_pointestimate, expit)
    )
    for seed in range(studies):
        own = np.random.default_rng(seed).permutation(len(x)) < facts["tests"]
        try:
            beta = fit(x[own], z[own], y[own], x[~own], y[~own])
        except np.linalg.LinAlgError:
            continue
        found.append(np.mean(mean(x[:, 1:] @ beta[1:] + beta[0]) - mean(x[:, 1:] @ beta[1:])))
    print(f"{studies - len(found)} of PPI's fits failed, and are left out")
    return float(np.sqrt(np.mean((np.array(found) - facts["ate"]) ** 2)))


def outcome(pool: ProcessPoolExecutor, data: Path, studies: int) -> None:
    ratios = []
    for name, (rows, facts) in validation_cohorts(data).items():
        own = error(pool, rows, facts, "outcome", studies)
        ratios.append([own / facts["rmse_raking"], own / by_ppi(rows, facts, studies)])
        print(
            f"{name}: {own:.4f}, {ratios[-1][0]:.2f} of raking's and {ratios[-1][1]:.2f} of PPI's",
            flush=True,
        )
    print("geometric means: {:.2f} and {:.2f}".format(*np.exp(np.log(ratios).mean(axis=0))))


def exposure(pool: ProcessPoolExecutor, data: Path, studies: int) -> None:
    for name in EXPOSURES:
        rows, facts = exposed(data, name)
        terms = {role: "+".join(facts[role]) for role in ("adjust", "proxy")}
        raking, failed = min(in_r(RAKING, rows, **terms, tests=FOR_EXPOSURE, studies=studies))
        own = error(pool, rows, facts, "exposure", studies)
        print(
            f"{name}: {own:.4f}, {own / raking:.2f} of raking's ({failed:.0f} of R's fits failed)",
            flush=True,
        )


def main() -> None:
    part, data = sys.argv[1], Path(sys.argv[2])
    if part == "exact":
        return exact(data)
    with ProcessPoolExecutor() as pool:
        run = {"outcome": outcome, "exposure": exposure}[part]
        return run(pool, data, int(sys.argv[3]) if sys.argv[3:] else 1000)


if __name__ == "__main__":
    main()
