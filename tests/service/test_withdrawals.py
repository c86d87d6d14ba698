from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sqlalchemy import select

from service.access import keys
from service.storage import blocks, people, tables
from service.storage.tables import file_rows, metadata
from tests.people import cohort, run_wave, study_of
from tests.service.test_amendments import ROSTER, amend, both, started
from tests.service.test_forms import hidden, send
from tests.service.test_sample_record import analysis_file
from tests.support import Study, codes, ok, refused, serving, sums


def withdraw(study, *ids, reason="By letter", **request):
    body = {"sample_ids": ids, "reason": reason}
    return study.api.post(f"{study.path}/withdrawals", json=body, **request)


def everything_stored(database):
    with database.read() as tx:
        values = [v for t in metadata.sorted_tables for row in tx.execute(select(t)) for v in row]
    parts = [value if isinstance(value, bytes) else repr(value).encode() for value in values]
    with database.read() as tx:
        parts += [
            blocks.unpack(r.name, [r.data]).tobytes() for r in tx.execute(select(tables.blocks))
        ]
    return b"\n".join(parts)


@pytest.mark.parametrize(
    "roster", [ROSTER, {"covariate_column": "site"}], ids=["by person", "strata"]
)
def test_nothing_of_the_person_is_left_and_nothing_brings_it_back(fresh, database, roster):
    rows = cohort(120).rename(index={"P7": "Zed-Quux"})
    rows.loc["Zed-Quux", ["age", "site"]] = 61.23456, "atlantis"
    study = study_of(fresh, rows, roster, policy="adaptive")
    lab_file, once = (
        rows.gene.to_csv(header=["result"]),
        lambda key: {"headers": {"Idempotency-Key": key}},
    )

    def send_all():
        ok(fresh.post(f"{study.path}/waves", json={"size": 120}, **once("a")), 201)
        ok(fresh.post(f"{study.path}/results/file", content=lab_file, **once("b")))
        query = {**roster, "amendment": "zed-quux moved"}
        older = rows.assign(t=1 - rows.t).to_csv()
        ok(fresh.put(f"{study.path}/cohort", content=older, params=query, **once("c")))
        further = f"{study.path}/analyses/other"
        ok(fresh.put(further, content=rows.to_csv(), params=roster, **once("e")))

    send_all()
    ok(study.send({"sample_id": "P8", "z": None, "correction": "Mixed with Zed-Quux."}))
    ok(fresh.post(f"{study.path}/unavailable", json={"sample_ids": ["Zed-Quux"]}))
    fresh.post(f"/studies/{study.id}/roster", files={"file": ("a.csv", rows.to_csv())})
    study.get("/estimate"), study.get("/estimate", analysis="other")
    traces = [b"zed-quux", b"atlantis", people.ranks("fixed", ["Zed-Quux"]).tobytes().lower()]
    traces += [np.float64(61.23456).tobytes().lower()] * (roster == ROSTER)
    assert all(trace in everything_stored(database).lower() for trace in traces)

    ok(withdraw(study, "Zed-Quux", reason="ZED-QUUX wrote to us"))
    with database.read() as tx:
        assert len(tx.execute(select(file_rows)).all()) == 119
    send_all()
    assert len(study.get("/cohort/versions")["items"]) == 3
    assert "withdrawn" in codes(amend(study, rows, roster))
    ok(fresh.post(f"{study.path}/results/file", content=lab_file, **once("d")))
    assert study.get("/estimate", analysis="other")["flow"]["in_cohort"] == 119
    again = fresh.put(f"{study.path}/analyses/again", content=rows.to_csv(), params=roster)
    assert ok(again)["samples"] == 119
    found = everything_stored(database)
    for part in ("export", "ledger.csv", "analysis.csv", "waves", "pick-lists/1", "estimate"):
        found += fresh.get(f"{study.path}/{part}").raise_for_status().content
    if database.is_sqlite:
        file = Path(database.name)
        found += b"".join(each.read_bytes() for each in file.parent.glob(f"{file.name}*"))
    assert [trace for trace in traces if trace in found.lower()] == []


@both
@pytest.mark.parametrize("policy", ["owsp", "adaptive"])
def test_the_estimate_is_that_of_a_study_amended_without_them(api, roster, policy):
    rows, found = cohort(), []
    for erased in (True, False):
        study, drawn = started(api, rows, roster, policy=policy)
        waiting = ok(study.wave(10), 201)["samples"]
        gone = [*drawn[:15], waiting[0], rows.index.difference([*drawn, *waiting])[0]]
        if erased:
            receipt = ok(withdraw(study, *gone))
            assert [receipt[name] for name in ("withdrawn", "tested", "cancelled")] == [17, 15, 1]
        else:
            amend(study, rows.drop(gone), roster)
        run_wave(study, rows, 50)
        estimate, waves = study.get("/estimate"), study.get("/waves")["items"]
        assert estimate["flow"]["withdrawn"] == 17 * erased
        found.append(
            [estimate["ate"], estimate["standard_error"], estimate["progress"]["spent"]]
            + [wave[name] for wave in waves for name in ("size", "reported", "cancelled")]
            + [point["ate"] for point in study.get("/history")["items"]]
        )
    assert found[0] == pytest.approx(found[1])


def test_the_ledger_says_that_someone_withdrew_and_no_batch_number_is_used_again(api):
    study = Study.with_roster(api)
    [first] = ok(study.wave(1), 201)["samples"]
    ok(study.send({"sample_id": first, "z": "present"}))
    ok(study.patch(archived=True))
    assert ok(withdraw(study, first))["withdrawn"] == 1
    assert ok(withdraw(study, first))["already_withdrawn"] == 1
    [entry] = study.get("/results")["items"]
    assert (entry["kind"], entry["reason"]) == ("withdrawal", "By letter")
    assert {entry[name] for name in ("sample_id", "y", "t", "z", "source")} == {None}
    ok(study.patch(archived=False))
    [second] = ok(study.wave(1), 201)["samples"]
    receipt = ok(study.send(*({"sample_id": i, "z": "absent"} for i in (first, second))))
    assert (receipt["batch"], receipt["accepted"]) == (2, 1)
    assert receipt["skipped"] == [{"reason": "withdrawn", "count": 1, "sample_ids": []}]
    ok(withdraw(study, "00-9"))
    assert [wave["size"] for wave in study.get("/waves")["items"]] == [1, 1]


def test_someone_whom_an_amendment_removed_can_withdraw(api):
    study, drawn = started(api, rows := cohort(), ROSTER, policy="adaptive")
    gone = [drawn[0], rows.index.difference(drawn)[0]]
    amend(study, rows.drop(gone), ROSTER)
    before = study.get("/estimate")["ate"]
    assert not codes(ok(withdraw(study, *gone)))
    assert study.get("/estimate")["ate"] == pytest.approx(before)
    assert amend(study, rows, ROSTER)["samples"] == 598


def test_before_testing_a_roster_is_still_replaced_freely_and_their_row_is_not_read(api):
    study = study_of(api, rows := cohort(50), {})
    ok(withdraw(study, "P3"))
    rows.loc["P3", "y"] = np.nan
    receipt = ok(study.roster(rows.to_csv()))
    assert (receipt["samples"], receipt["read"]["rows"]["skipped"]) == (49, {"withdrawn": 1})


def test_an_unknown_id_or_an_empty_arm_is_refused_whole(api):
    study = Study.with_roster(api, per_group=1)
    assert "not in the roster" in refused(withdraw(study, "00-0", "typo"))["detail"]
    assert "nobody treated" in refused(withdraw(study, "01-0", "11-0"), 409)["detail"]
    assert study.get("/estimate")["flow"]["in_cohort"] == 4


def test_an_id_that_differs_only_in_case_stays_and_takes_no_result_of_theirs(api):
    rows = cohort(40)
    rows.index = pd.Index([f"{'pP'[n % 2]}{n // 2}" for n in range(40)], name="id")
    study = study_of(api, rows, ROSTER)
    ok(study.wave(40), 201)
    ok(withdraw(study, "p3"))
    assert ok(study.upload("id,result\np3,1\n"))["accepted"] == 0
    assert amend(study, rows, ROSTER)["changes"]["changed"] == 0
    assert set(analysis_file(api, study.id).index) == set(rows.index) - {"p3"}


def test_a_lab_is_told_nothing_of_amendments_or_withdrawals(fresh, database):
    study, drawn = started(fresh, rows := cohort(), {})
    waiting = ok(study.wave(5), 201)["samples"]
    parts = "/pick-lists", "/pick-lists/1", "/pick-lists/2"
    before = [study.get(part) for part in parts]
    amend(study, rows.assign(t=1 - rows.t).drop(drawn[0]), {})
    assert [study.get(part) for part in parts] == before
    ok(withdraw(study, waiting[0]))
    assert study.get("/pick-lists/2")["samples"] == waiting[1:]
    fresh.headers["Authorization"] = f"Bearer {keys.create(database, 'lab', 'lab', None)}"
    sent = study.upload("id,result\n" + "".join(f"{i},1\n" for i in waiting))
    assert (ok(sent)["accepted"], sums(ok(sent)["read"])) == (4, True)
    assert "withdr" not in sent.text + fresh.get(f"/lab/{study.id}").text
    refused(withdraw(study, waiting[1]), 403)
    refused(fresh.get(f"{study.path}/cohort/versions"), 403)


def test_when_one_of_two_ids_that_differ_in_case_leaves_the_other_keeps_only_their_own(api):
    rows = cohort(40)
    rows.index = pd.Index([f"{'pP'[n % 2]}{n // 2}" for n in range(40)], name="id")
    study = study_of(api, rows, ROSTER)
    ok(study.send({"sample_id": "p0", "z": 1}, undrawn="accept"))
    assert amend(study, rows.drop(["p0", "p1"]), ROSTER)["changes"]["among_tested"]["removed"] == 1
    assert set(analysis_file(api, study.id).status) == {"untested"}
    assert ok(withdraw(study, "p1"))["withdrawn"] == 1
    copy = ok(api.post("/v1/studies/import", json=study.get("/export")), 201)
    found = analysis_file(api, copy["id"])
    assert found.age.to_dict() == rows.drop(["p0", "p1"]).age.to_dict()


def test_a_small_change_rewrites_only_the_block_that_it_is_in(fresh, database, monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK", 16)
    study, drawn = started(fresh, rows := cohort(300), ROSTER, policy="adaptive")

    def stored():
        with database.read() as tx:
            found = tx.execute(select(tables.blocks).where(tables.blocks.c.owner != "version 1"))
            return {(row.owner, row.name, row.block): row.data for row in found}

    before = stored()
    rows.loc["P3", "age"] += 1
    amend(study, rows, ROSTER)
    amended = stored()
    assert [key[:2] for key in before if amended[key] != before[key]] == [("roster", "column 0")]
    ok(withdraw(study, drawn[0]))
    assert len({key[2] for key, data in stored().items() if data != amended[key]}) == 1
    assert analysis_file(fresh, study.id).age.to_dict() == rows.drop(drawn[0]).age.to_dict()


def test_a_files_rows_go_with_the_person_after_an_import_too(fresh, database):
    """The second file repeats the first's row, which leaves no entry in the ledger."""
    study = Study.with_roster(fresh)
    first, second = ok(study.wave(2), 201)["samples"]
    ok(study.upload(f"id,result\n{first},present\n"))
    ok(study.upload(f"id,result\n{first},present\n{second},absent\n"))
    copy = ok(fresh.post("/v1/studies/import", json=study.get("/export")), 201)
    for path in (study.path, f"/v1/studies/{copy['id']}"):
        study.path = path
        assert len(study.get("/export")["file_rows"]) == 3
        ok(withdraw(study, first))
        assert len(study.get("/export")["file_rows"]) == 1


def test_the_weights_of_the_rest_do_not_show_who_withdrew(api):
    rows = cohort(60).assign(w=[1000.0, *[1, 2] * 29, 3])
    study = study_of(api, rows, {"weight_column": "w"})
    ok(withdraw(study, "P0"))
    expected = rows.w[1:] / rows.w[1:].mean()
    assert sorted(study.get("/export")["extras"]["weight"]) == pytest.approx(sorted(expected))


NUMBERED = "id,y,t\n" + "".join(f"{n},{n % 2},{n // 2 % 2}\n" for n in range(10, 30))


def numbered(api, more="", **fields):
    ok((study := Study(api, **fields)).roster(NUMBERED + more, skip_bad_rows=True))
    return study


def test_the_page_names_whom_it_will_erase_and_an_unknown_id_is_nobody(api):
    study = numbered(api, "R405,0,0\nR 7,0,0\nlost,,0\n")
    data = {"sample_ids": "R405, 12 13; R 7, nobody", "reason": "By letter", "once": "x"}
    asked = api.post(path := f"/studies/{study.id}/withdraw", data=data).text.replace("&#39;", "")
    assert "4 people from this study (12, 13, R 7, R405)" in asked
    assert "not erased: nobody" in asked
    assert api.post(path, data=data | {"confirmed": "true"}).status_code == 303
    assert ok(withdraw(study, "lost"))["withdrawn"] == 0
    flow = study.get("/estimate")["flow"]
    assert (flow["withdrawn"], flow["in_cohort"], flow["in_file"]) == (4, 18, 23)
    copy = ok(api.post("/v1/studies/import", json=study.get("/export")), 201)
    assert ok(api.get(f"/v1/studies/{copy['id']}/estimate"))["flow"] == flow
    change = {"sample_id": "R405", "z": "present", "reason": "Retested", "once": "y"}
    assert "was withdrawn" in api.post(f"/studies/{study.id}/correction", data=change).text


def test_a_number_does_not_come_back_written_otherwise(stateless):
    study = numbered(stateless, "011,0,0\nlost,,0\n")
    refused(withdraw(study, "019"))
    ok(withdraw(study, "19", "11"))
    later = NUMBERED.replace("\n19,", "\n019,") + "19.0,0,0\n011,0,0\n"
    assert ok(study.roster(later))["read"]["rows"]["skipped"] == {"withdrawn": 3}


def test_a_bare_number_stays_in_prose_and_the_admin_is_told_where(stateless):
    study = numbered(stateless)
    reasons = ["As protocol section 12 says", "Sample 12 moved, as did 120"]
    for reason, roster in zip(reasons, (NUMBERED + "5,0,0\n", NUMBERED), strict=True):
        ok(study.roster(roster, amendment=reason))
    ok(stateless.put(f"{study.path}/analyses/without-12", content=NUMBERED))
    [warning] = ok(withdraw(study, "12"))["warnings"]
    assert "'As protocol section 12 says'" in warning["message"]
    assert "'without-12'" in warning["message"]
    kept = [each["reason"] for each in study.get("/cohort/versions")["items"][1:3]]
    assert kept == [reasons[0], "Sample [withdrawn] moved, as did 120"]


def test_a_panels_row_that_lacked_a_marker_goes_too(stateless):
    markers = [{"name": name, "levels": ["0", "1"]} for name in "ab"]
    study = numbered(stateless, confounders=markers, confounder_model="additive")
    ok(study.upload("id,a\n12,1\n", undrawn="accept"))
    copy = ok(stateless.post("/v1/studies/import", json=study.get("/export")), 201)
    study.path = f"/v1/studies/{copy['id']}"
    ok(withdraw(study, "12"))
    assert study.get("/export")["file_rows"] == []


def test_the_databases_own_copies_go_or_the_admin_is_told(fresh, database, monkeypatch):
    study = numbered(fresh, "Zed-Quux,0,0\n")
    ok(study.wave(21), 201)
    if database.is_sqlite:
        monkeypatch.setattr("service.storage.database.PATIENCE_SECONDS", 0.1)
        with database.read() as reader, serving(f"sqlite:///{database.name}") as study.api:
            reader.execute(select(tables.people)).all()
            assert "copies_left" in codes(ok(withdraw(study, "Zed-Quux")))
        study.api = fresh
        assert not ok(withdraw(study, "Zed-Quux"))["warnings"]
        assert b"Zed-Quux" not in Path(f"{database.name}-wal").read_bytes()
        return

    def statistics(*first):
        with database.write() as tx:
            for statement in first:
                tx.exec_driver_sql(statement)
            query = "SELECT s::text FROM pg_stats s WHERE schemaname = current_schema()"
            return "".join(tx.exec_driver_sql(query).scalars())

    assert "Zed-Quux" in statistics("ANALYZE people, samples, picks")
    ok(withdraw(study, "Zed-Quux"))
    assert "Zed-Quux" not in statistics()


def test_two_admins_confirm_at_once_and_each_thing_is_done_once(fresh, database):
    study = numbered(fresh)
    ok(study.wave(20), 201)
    tabs = [{"Authorization": f"Bearer {keys.create(database, n, 'admin', None)}"} for n in "ab"]

    def at_once(requests):
        with ThreadPoolExecutor(2) as pool:
            sent = pool.map(lambda r, tab: fresh.post(r[0], data=r[1], headers=tab), requests, tabs)
            return sorted(each.status_code for each in sent)

    def previewed(tab):
        fresh.headers.update(tab)
        review = send(fresh, study, "results", b"id,result\n12,1\n13,0\n")
        return review, hidden(fresh.get(review)) | {"action": "confirm"}

    assert at_once(list(map(previewed, tabs))) == [303, 409]
    late = previewed(tabs[1])
    form = hidden(fresh.get(f"/studies/{study.id}"))
    data = {"as_of": form["as_of"], "sample_ids": "12", "reason": "By letter", "confirmed": "true"}
    erasing = [(f"/studies/{study.id}/withdraw", data | {"once": once}) for once in "xy"]
    assert at_once(erasing) == [303, 409]
    assert fresh.post(late[0], data=late[1], headers=tabs[1]).status_code != 303
    entries = [(each["kind"], each["sample_id"]) for each in study.get("/results")["items"]]
    assert entries == [("result", "13"), ("withdrawal", None)]
