"""Faults of the sample, alarms that were false, and advice when samples are lost."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from service.studies.analysts import questions
from service.studies.analysts.common import Snapshot
from service.studies.schemas import EstimateQuery
from service.studies.study import load
from tests.people import cohort, everyone_tested, run_wave, study_of
from tests.simulated.losses import SOUND, declining, reviewing_charts
from tests.simulated.scenarios import as_file, reported
from tests.support import COUNTS, Study, codes, groups, ok

SMALL = replace(SOUND, size=2500, waves=(400,))
ENGINES = pytest.mark.parametrize("roster", [{}, SOUND.roster], ids=["counts", "by person"])


@ENGINES
@pytest.mark.parametrize(
    ("route", "share", "warned"),
    [
        ("withdrawals", 0.3, {"uneven_withdrawal"}),
        ("withdrawals", 0.02, set()),
        ("unavailable", 0.3, set()),
    ],
)
def test_refusers_may_be_unavailable_but_not_erased(api, roster, route, share, warned):
    study, _ = replace(SMALL, roster=roster, lab=declining(route, share)).run(api, 0)
    found = study.get("/estimate")
    assert codes(found) - {"loose_target"} == warned
    assert found["status"] == ("provisional" if warned else "ready")


def test_an_amendment_that_removes_them_is_as_bad_and_can_be_undone(stateless):
    study, rows = SMALL.run(stateless, 0)
    ok(study.roster(as_file(rows.drop(study.drawn[::3])), amendment="Refusals", **SOUND.roster))
    assert "uneven_withdrawal" in codes(study.get("/estimate"))
    ok(study.roster(as_file(rows), amendment="Restored", **SOUND.roster))
    assert "uneven_withdrawal" not in codes(study.get("/estimate"))


@ENGINES
def test_a_roster_of_the_drawn_alone_is_doubted(stateless, roster):
    study, rows = replace(SMALL, roster=roster).run(stateless, 0)
    ok(study.roster(as_file(rows.loc[study.drawn]), amendment="The genotyped", **roster))
    assert "uneven_withdrawal" in codes(study.get("/estimate"))


def test_one_that_removes_people_for_a_covariate_is_sound(stateless):
    """The waves favoured cases, so the drawn are removed more often all the same."""
    study, rows = replace(SMALL, size=6000, waves=(800,)).run(stateless, 0)
    ok(study.roster(as_file(rows[rows.x < 0.5]), amendment="Eligibility", **SOUND.roster))
    assert study.get("/estimate")["status"] == "ready"


def test_an_amendment_does_not_hide_the_withdrawals(stateless):
    def lab(study, rows, ids):
        for kept in (rows.drop(ids).iloc[1500:].index.union(ids), rows.index):
            ok(study.roster(as_file(rows.loc[kept]), amendment="A slip", **SOUND.roster))
        declining("withdrawals")(study, rows, ids)

    study, _ = replace(SMALL, lab=lab).run(stateless, 0)
    assert "uneven_withdrawal" in codes(study.get("/estimate"))


def test_an_outcome_that_is_known_only_for_the_drawn_is_doubted(stateless):
    study, rows = SMALL.run(stateless, 0)
    rows = rows.assign(y=((rows.x > 0) & rows.index.isin(study.drawn)).astype(int))
    ok(study.roster(as_file(rows), amendment="From the charts", **SOUND.roster))
    assert "differ in the outcome" in str(study.get("/estimate")["warnings"])


def test_as_many_withdrawals_from_the_whole_cohort_are_no_doubt(stateless):
    study, rows = SMALL.run(stateless, 0)
    body = {"sample_ids": rows.index[::3].tolist(), "reason": "A site left"}
    ok(stateless.post(f"{study.path}/withdrawals", json=body))
    assert study.get("/estimate")["status"] == "ready"


def test_cases_who_refuse_more_are_doubted_and_the_page_marks_them(stateless):
    def lab(study, rows, ids):
        refusers = [each for each in ids[::2] if rows.y[each]]
        stateless.post(f"/studies/{study.id}/unavailable", data={"sample_ids": ";".join(refusers)})
        reported(study, rows, [each for each in ids if each not in refusers])

    study, _ = replace(SMALL, size=20_000, roster={}, lab=lab).run(stateless, 0)
    assert "uneven_availability" in codes(study.get("/estimate"))


def test_a_column_for_the_drawn_alone_is_doubted_and_one_for_everyone_is_not(stateless):
    study, rows = replace(SMALL, lab=reviewing_charts).run(stateless, 0)
    [warning] = study.get("/estimate")["warnings"][:1]
    assert (warning["code"], "'chart'" in warning["message"]) == ("follows_the_draw", True)
    chart = (rows.y + rows.x).mask(np.arange(len(rows)) % 3 == 0)
    options = {"adjust_column": ["x", "chart"], "amendment": "For everyone"}
    ok(study.roster(as_file(rows.assign(chart=chart)), **options))
    assert "follows_the_draw" not in codes(study.get("/estimate"))


@pytest.mark.parametrize(
    "what", ["adjust_column", "proxy_column", "covariate_column", "people", None]
)
def test_so_is_a_further_analysis_that_knows_who_was_drawn(stateless, what):
    study, rows = SMALL.run(stateless, 0)
    drawn = rows.index.isin(study.drawn[::2])
    rows = rows.assign(seen=np.where(drawn | (rows.x > 1.5), "yes", "no"))
    rows = rows[rows.seen == "yes"] if what == "people" else rows[rows.x > 0]
    query = {what: "seen"} if what not in ("people", None) else {}
    stateless.put(
        f"{study.path}/analyses/a", content=as_file(rows), params=query
    ).raise_for_status()
    assert ("follows_the_draw" in codes(study.get("/estimate", analysis="a"))) == bool(what)


@pytest.mark.parametrize("arms", [(1,), (0, 1)])
def test_an_arm_with_no_event_has_an_exact_limit(stateless, arms):
    rows = cohort(400)
    rows = rows.assign(y=rows.y * ~rows.t.isin(arms))
    found = everyone_tested(stateless, rows, {"adjust_column": "age", "covariate_column": "site"})
    limit = stats.binomtest(0, int(rows.t.sum())).proportion_ci().high
    assert found["effects"]["risk_treated"]["interval"]["high"] == pytest.approx(limit)
    for each in (found["effects"]["att"], {**found, "estimate": found["ate"]}):
        assert each["interval"]["high"] >= each["estimate"] + 0.999 * limit
    assert all(s["interval"]["high"] > s["ate"] + limit for s in found["strata"])


@pytest.mark.parametrize("roster", [{}, {"adjust_column": "age"}])
def test_results_known_for_a_whole_group_are_no_selection(stateless, roster):
    rows, options = cohort(), {"result_column": "known", "undrawn": "accept", **roster}
    for known, warned in ((rows.y >= 0, False), (rows.y == 1, False), (rows.age > 60, True)):
        study = study_of(stateless, rows.assign(known=rows.gene.astype(str).where(known)), options)
        if not known.all():
            run_wave(study, rows, 60)
        assert ["selection" in codes(e) for e in (study.receipt, study.get("/estimate"))] == [
            warned
        ] * 2


@pytest.mark.parametrize("found", ["on drawing", "by a failed freezer"])
def test_forecasts_count_on_those_who_will_prove_available(fresh, database, found):
    rows = SOUND.rows(np.random.default_rng(0), 3000)
    gone = rows.index[np.random.default_rng(1).random(3000) < 0.4]
    study = SOUND.started(fresh, rows, 0)
    ids = ok(study.wave(600), 201)["samples"]
    marked = gone.intersection(ids) if found == "on drawing" else gone
    ok(fresh.post(f"{study.path}/unavailable", json={"sample_ids": marked.tolist()}))
    reported(study, rows, [each for each in ids if each not in gone])
    with database.read() as tx:
        now = Snapshot.of(database, tx, load(tx, study.id))
        question = questions.ask(now, EstimateQuery())
    for tests in (now.totals.tests, question.analysis().tests):
        assert tests.obtainable.sum() == pytest.approx(3000 - len(gone), rel=0.07)


BATCH = [
    {"y": h // 2, "t": h % 2, "z": z, "count": n}
    for h, counts in enumerate([(20, 3), (12, 6), (9, 8), (5, 14)])
    for z, n in enumerate(counts)
]


def test_counts_sent_again_do_not_end_a_study(api):
    study = Study(api, counts=COUNTS, budget=2000, epsilon=0.07)
    assert not ok(study.send(*BATCH))["warnings"]
    needed = study.get("/estimate")["progress"]["more_needed"]
    for _ in range(7):
        assert "repeated_counts" in codes(ok(study.send(*BATCH)))
    found = study.get("/estimate")
    assert found["interval"]["high"] - found["ate"] < 0.07
    assert (found["status"], found["progress"]["more_needed"]) == ("provisional", needed)
    ok(study.wave(800), 201)
    assert "repeated_counts" in codes(study.get("/estimate"))
    ok(study.cancel(1))
    ok(study.send(*(each | {"count": 7 * each["count"], "retraction": "Twice"} for each in BATCH)))
    assert "repeated_counts" not in codes(study.get("/estimate"))


def test_retracting_another_batch_does_not_clear_a_copy(stateless):
    study, other = Study(stateless, counts=COUNTS, budget=2000), [e | {"count": 40} for e in BATCH]
    for batch in (BATCH, other, [each | {"retraction": "Wrong"} for each in other]):
        ok(study.send(*batch))
    assert "repeated_counts" in codes(ok(study.send(*BATCH)))


def test_batches_that_may_well_agree_are_no_doubt(api):
    study = Study(api, counts=COUNTS)
    for _ in range(6):
        assert not ok(study.send({"y": 0, "t": 0, "z": 0, "count": 25}))["warnings"]


@pytest.mark.parametrize(
    ("times", "margin", "advice", "words"),
    [
        (2, 1.01, "raise_budget", "To try"),
        (2, 0.93, "cohort_too_small", "Keep the tests"),
        (27, 0.998, "cohort_too_small", "almost nothing"),
    ],
)
def test_a_study_that_cannot_reach_its_target_keeps_its_budget(
    stateless, times, margin, advice, words
):
    """The margin is about that which these shares give with everyone tested."""
    counts = groups(*(35 * n for n in (23, 18, 17, 19)))
    everyone, study = (Study(stateless, counts=counts, budget=77 * times + 300) for _ in range(2))
    for each, n in ((everyone, 35), (study, times)):
        ok(each.send(*(row | {"count": n * row["count"]} for row in BATCH)))
    best = everyone.get("/estimate")
    low, ate, high = best["interval"]["low"], best["ate"], best["interval"]["high"]
    ok(study.patch(epsilon=margin * max(high - ate, ate - low)))
    progress = study.get("/estimate")["progress"]
    assert (progress["advice"], progress["next_wave"]) == (advice, 0)
    assert words in progress["message"]
