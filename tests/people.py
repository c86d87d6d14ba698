"""A small made-up cohort with covariates, and statsmodels' answers for it."""

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from scipy.special import expit

from tests.support import Study, ok


def cohort(size=600, seed=0):
    """`gene` has three levels and `ferritin` is a measure. `reading` is a proxy for both."""
    rng = np.random.default_rng(seed)
    age, site = rng.normal(60, 10, size).round(1), rng.choice(["north", "south", "west"], size)
    gene = rng.binomial(2, expit(-0.5 + 0.02 * (age - 60)))
    ferritin = np.exp(4 + 0.4 * gene + rng.normal(0, 0.4, size)).round(1)
    t = rng.random(size) < expit(-0.8 + 0.8 * gene + 0.03 * (age - 60) + 0.4 * (site == "west"))
    y = rng.random(size) < expit(-1.6 + 0.5 * t + 0.7 * gene + 0.04 * (age - 60))
    columns = {"y": y * 1, "t": t * 1, "age": age, "site": site, "gene": gene, "ferritin": ferritin}
    columns["reading"] = (gene + rng.normal(0, 0.5, size)).round(2)
    return pd.DataFrame(columns, index=pd.Index([f"P{n}" for n in range(size)], name="id"))


def predictions(rows, formula, fit=smf.logit, **options):
    model = fit(formula, rows).fit(**options or {"disp": 0})
    return [model.predict(rows.assign(t=arm)) for arm in (0, 1)]


def by_regression(rows, formula):
    untreated, treated = predictions(rows, formula)
    return (treated - untreated).mean()


def study_of(api, rows, roster, **fields):
    z = {} if "measure" in fields else {"levels": 3}
    study = Study(api, **{**z, "seed": "fixed", "budget": len(rows), **fields})
    study.receipt = ok(study.roster(rows.to_csv(), **roster))
    return study


def run_wave(study, rows, size, column="gene"):
    ids = ok(study.wave(size), 201)["samples"]
    ok(study.send(*({"sample_id": i, "z": rows.loc[i, column].item()} for i in ids)))
    return ids


def everyone_tested(api, rows, roster, column="gene", **fields):
    study = study_of(api, rows, {**roster, "result_column": column, "undrawn": "accept"}, **fields)
    return study.get("/estimate")
