"""Entry is over six years, and follow-up closes a year later: a third cannot reach three years."""

import re

import numpy as np
import pandas as pd
import pytest

from core.models.censoring import follow_up, hard_to_follow
from tests.support import Study, codes, ok

RNG = np.random.default_rng(0)
ENTRY, EVENT = RNG.uniform(0, 6, 1500), RNG.exponential(7.2, 1500)
ROWS = pd.DataFrame(
    {
        "y": (EVENT <= 7 - ENTRY) * 1,
        "t": RNG.integers(0, 2, 1500),
        "years": np.minimum(EVENT, 7 - ENTRY),
        "age": RNG.normal(60, 10, 1500),
        "entered": 2010 + ENTRY.astype(int),
    }
).rename_axis("id")
TIME = {"time_column": "years", "horizon": 3, "adjust_column": ["age", "entered"]}


def said(answer):
    return "".join(w["message"] for w in answer["warnings"] if w["code"] == "few_followed")


@pytest.mark.slow
@pytest.mark.parametrize("more", [{}, {"category_column": "entered"}, {"spline_column": "entered"}])
def test_the_column_is_named_and_each_cure_works(api, more):
    study = Study(api)
    receipt = ok(study.roster(ROWS.to_csv(), **TIME, **more))
    assert receipt["outcome"]["hard_to_follow"]["share"] == pytest.approx(1 / 3, abs=0.05)
    assert "going by 'entered'" in said(receipt) == said(study.get("/estimate"))
    earlier = float(re.search(r"such as ([\d.]+);", said(receipt))[1])
    assert 1 < earlier < 2
    assert not said(ok(study.roster(ROWS.to_csv(), **TIME | {"horizon": earlier}, **more)))
    assert not said(ok(study.roster(ROWS[ENTRY < 4].to_csv(), **TIME, **more)))
    assert not said(ok(study.roster(ROWS.to_csv(), **TIME | {"adjust_column": "age"})))


@pytest.mark.parametrize("late", ["a", "z"])
def test_a_stratum_is_named(api, late):
    rows = ROWS.assign(site=np.where(ENTRY > 4, late, "m"))
    options = TIME | {"adjust_column": "age", "covariate_column": "site"}
    receipt = ok(Study(api).roster(rows.to_csv(), **options))
    assert late == receipt["outcome"]["hard_to_follow"]["stratum"].split()[-1]
    assert "few_followed" in codes(receipt)


def test_the_weights_alone_give_back_who_is_hard_to_follow():
    rng = np.random.default_rng(1)
    x, t = rng.normal(size=(2, 2000)), rng.random(2000) < 0.5
    event, end = rng.exponential(2, 2000), rng.exponential(np.exp(-1.2 * x[1]))
    found = follow_up(np.minimum(event, end), event < end, t, x, np.ones(2000), 1)
    # The probability of being followed to 1 is exp(-exp(1.2 x)).
    assert found.hard.mean() == pytest.approx((np.exp(1.2 * x[1]) > np.log(20)).mean(), abs=0.03)
    kept = found.weight > 0
    hard, contributes = hard_to_follow(found.weight[kept], found.outcome[kept], t[kept], x[:, kept])
    assert (hard.tolist(), contributes.argmax()) == (found.hard[kept].tolist(), 1)
