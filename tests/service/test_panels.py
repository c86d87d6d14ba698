import csv
import io

import numpy as np
import pytest

from tests.people import by_regression, cohort
from tests.support import Study, codes, ok, refused

ROWS = cohort()
ROWS["A"], ROWS["B"] = (ROWS.ferritin > 80) * 1, np.random.default_rng(1).binomial(1, 0.3, 600)
MARKERS = ["A", "B", "gene"]
PANEL = {
    "confounders": [{"name": name, "levels": 3 if name == "gene" else 2} for name in MARKERS],
    "confounder_model": "additive",
}
GENES = [f"G{n}" for n in range(12)]
CARRIERS = [{"name": name, "levels": ["absent", "present"]} for name in GENES]


def panel_of(api, roster=None, **fields):
    study = Study(api, **{**PANEL, "seed": "fixed", "budget": 600, **fields})
    ok(study.roster(ROWS.to_csv(), **roster or {}))
    return study


def ordered(api, size=4, **fields):
    study = panel_of(api, **fields)
    return study, ok(study.wave(size), 201)["samples"]


def field_at_fault(response):
    return refused(response)["errors"][0]["field"]


def sheet(api, study, name, **query):
    return list(csv.DictReader(io.StringIO(api.get(f"{study.path}/{name}", params=query).text)))


def test_with_everyone_tested_it_is_statsmodels_with_a_focus_or_without(api):
    study = panel_of(api, {"adjust_column": "age", "result_column": MARKERS, "undrawn": "accept"})
    found, rest = study.get("/estimate"), "B + C(gene) + age"
    assert found["ate"] == pytest.approx(by_regression(ROWS, f"y ~ t + A + {rest}"), abs=1e-3)
    shares = [each["prevalence"] for each in found["by_marker"]]
    assert shares == pytest.approx([ROWS.A.mean(), ROWS.B.mean(), (ROWS.gene == 2).mean()])
    assert field_at_fault(study.patch(estimand="z_effect")) == "focus"
    ok(study.patch(focus="A", estimand="z_effect"))
    found = study.get("/estimate")
    assert found["ate"] == pytest.approx(by_regression(ROWS, f"y ~ t * A + {rest}"), abs=1e-3)
    assert [each["level"] for each in found["by_level"]] == ["0", "1"]
    assert ok(study.patch(focus=None, estimand="ate"))["focus"] is None


def test_a_marker_that_often_fails_or_that_nobody_carries_is_named(api):
    study, samples = ordered(api, 120)
    calls = [{"A": 0, "B": n % 3 % 2, "gene": n % 3 if n % 2 else None} for n in range(120)]
    ok(study.send(*({"sample_id": s, "z": z} for s, z in zip(samples, calls, strict=True))))
    found = study.get("/estimate")
    said = {each["code"]: each["message"] for each in found["warnings"]}
    assert "gene" in said["many_failures"]
    assert "A" in said["unseen_level"].replace("'", " ").split()
    assert [each["failed"] for each in found["by_marker"]] == [0, 0, 60]
    assert found["by_marker"][0]["z_effect"] is None


def test_in_a_case_control_sample_a_markers_prevalence_is_the_populations(api):
    roster = {"result_column": MARKERS, "undrawn": "accept"}
    found = panel_of(api, roster, outcome_prevalence=0.02).get("/estimate")["by_marker"]
    carriers = ROWS.assign(gene=ROWS.gene == 2).groupby("y")[MARKERS].mean()
    expected = 0.98 * carriers.loc[0] + 0.02 * carriers.loc[1]
    assert [each["prevalence"] for each in found] == pytest.approx(list(expected))


@pytest.mark.parametrize(
    ("fields", "field"),
    [
        ({"confounders": None}, "confounders"),
        ({"confounders": [{"name": "A", "levels": 4}]}, "confounders[0]"),
        ({"confounders": CARRIERS, "confounder_model": "joint"}, "confounders"),
        ({"focus": "C"}, "focus"),
        ({"focus": "A", "confounder_model": "joint"}, "focus"),
        ({"counts": dict.fromkeys(("y0t0", "y0t1", "y1t0", "y1t1"), 9)}, "confounder_model"),
    ],
)
def test_what_a_panel_cannot_be(api, fields, field):
    body = {"name": "panel", "budget": 9, **PANEL, **fields}
    assert field_at_fault(api.post("/v1/studies", json=body)) == field


def test_failed_markers_are_filled_and_calls_change_only_by_correction(api):
    study, (one, other, *_) = ordered(api)
    first = {"sample_id": one, "z": {"A": 1, "B": None}}
    receipt = ok(study.send(first, {"sample_id": other, "z": dict.fromkeys(MARKERS)}))
    assert (receipt["accepted"], receipt["no_calls"]) == (1, 1)
    ok(study.send({"sample_id": one, "z": {"A": None, "B": 0}}))
    assert ok(study.send(first))["duplicates"] == 1
    assert "A=1" in study.send({"sample_id": one, "z": {"A": 0, "gene": 2}}).json()["detail"]
    ok(study.send({"sample_id": one, "z": {"A": 0}, "correction": "Misread"}))
    assert study.standing() == {one: {"A": "0", "B": "0", "gene": None}, other: None}
    assert [(e["kind"], e["z"]) for e in sheet(api, study, "ledger.csv")] == [
        ("result", "A=1"),
        ("result", ""),
        ("retest", "A=1, B=0"),
        ("correction", "A=0, B=0"),
    ]
    assert study.get()["tests"]["spent"] == 2


def test_a_wide_table_may_lack_a_marker_that_a_later_one_brings(api):
    study, ids = ordered(api)
    receipt = ok(study.upload(f"id,gene,B\n{ids[0]},2,1\n{ids[1]},,0\n{ids[2]},,\n"))
    assert "marker_absent" in codes(receipt)
    assert (receipt["read"]["rows"]["total"], receipt["read"]["rows"]["stored"]) == (3, 2)
    ok(study.upload(f"id,A\n{ids[0]},0\n"))
    assert study.standing() == {
        ids[0]: {"A": "0", "B": "1", "gene": "2"},
        ids[1]: {"A": None, "B": "0", "gene": None},
    }
    assert study.upload(f"id,C\n{ids[0]},0\n").status_code == 422


def test_a_maf_gives_every_gene(api):
    study, ids = ordered(api, confounders=CARRIERS)
    lines = [("G3", "Missense_Mutation", 0), ("G3", "Silent", 1), ("G0", "Splice_Site", 1)]
    maf = "Hugo_Symbol\tVariant_Classification\tTumor_Sample_Barcode\n" + "".join(
        f"{gene}\t{kind}\t{ids[n]}\n" for gene, kind, n in [*lines, ("TTN", "Splice_Site", 2)]
    )
    assert study.upload(maf).status_code == 422
    rows = ok(study.upload(maf, unlisted="reference"))["read"]["rows"]
    assert (rows["total"], rows["stored"], sum(rows["skipped"].values())) == (4, 2, 2)
    none = dict.fromkeys(GENES, "absent")
    expected = [none | {"G3": "present"}, none | {"G0": "present"}, none]
    assert study.standing() == dict(zip(ids, expected, strict=False))


def test_a_vcf_is_read_by_id_by_site_and_by_reference_block(api):
    sites = {"G0": "rs1", "G1": "1:200:A:G", "G2": "1:350:C:T"}
    calls = [{"confounder": name, "marker": marker} for name, marker in sites.items()]
    study, ids = ordered(api, confounders=CARRIERS[:4], calls=calls)
    lines = [
        "##fileformat=VCFv4.2",
        f"#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT {ids[0]} {ids[1]}",
        "1 100 rs1 A G . PASS . GT 0/1 ./.",
        "1 200 . A G . PASS . GT 0/0 1/1",
        "1 300 . A <NON_REF> . . END=400 GT 0/0 0/0",
    ]
    assert "marker_absent" in codes(ok(study.upload("\n".join(lines).replace(" ", "\t"))))
    assert [list(study.standing()[i].values()) for i in ids[:2]] == [
        ["present", "absent", "absent", None],
        [None, "present", "absent", None],
    ]


def test_a_panel_is_amended_analysed_further_reported_and_moved(api):
    study, ids = ordered(api, 150, policy="adaptive", focus="gene")
    table = ROWS.loc[ids, MARKERS].astype(str)
    table.loc[ids[::7], "B"] = "failed"
    ok(study.upload(table.to_csv()))
    ok(study.send({"sample_id": ids[0], "z": {"B": 1}}))
    ok(api.post(f"{study.path}/withdrawals", json={"sample_ids": [ids[7]], "reason": "Asked"}))
    ok(study.roster(ROWS.to_csv(), adjust_column="age", amendment="Age came"))
    before = study.get("/estimate")
    assert [each["failed"] for each in before["by_marker"]] == [0, len(ids[::7]) - 2, 0]
    same = {"content": ROWS.to_csv(), "params": {"adjust_column": "age"}}
    assert api.put(f"{study.path}/analyses/same", **same).is_success
    assert study.get("/estimate", analysis="same")["ate"] == pytest.approx(before["ate"])
    people = {row["sample_id"]: row for row in sheet(api, study, "analysis.csv", analysis="same")}
    assert [people[ids[14]][name] for name in MARKERS] == [
        table.A[ids[14]],
        "",
        table.gene[ids[14]],
    ]
    assert study.get("/history")["items"][-1]["ate"] == pytest.approx(before["ate"])
    assert "one at a time" in api.get(f"/studies/{study.id}").text
    export = api.get(f"{study.path}/export").json()
    moved = ok(api.post("/v1/studies/import", json=export), 201)["id"]
    assert ok(api.get(f"/v1/studies/{moved}/estimate"))["by_marker"] == before["by_marker"]
    export["results"][0]["z"]["A"] = "2"
    assert field_at_fault(api.post("/v1/studies/import", json=export)) == "results[0].z"


@pytest.mark.parametrize(("model", "focus"), [("joint", ""), ("additive", "APOE")])
def test_several_confounders_are_set_up_in_the_pages(api, model, focus):
    typed = {"name": "panel", "budget": "9", "levels": "no, yes", "confounder_model": model}
    typed |= {"confounders": "A, B\r\nAPOE: e2, e3, e4 @ 19:100", "focus": focus}
    page = api.post("/new-study", data=typed).headers["location"]
    found = ok(api.get(f"/v1{page}"))
    assert [len(each["levels"]) for each in found["confounders"]] == [2, 2, 3]
    assert (found["confounder_model"], found["focus"] or "") == (model, focus)
    assert found["calls"][0]["marker"] == "19:100"
    assert api.get(page).status_code == 200


def test_the_pages_correct_one_marker_and_move_the_focus(api):
    study, ids = ordered(api)
    ok(study.send({"sample_id": ids[0], "z": {"A": 1, "B": 1, "gene": 0}}))
    page = f"/studies/{study.id}"
    assert "gene=2" in api.get(page).text
    api.post(f"{page}/correction", data={"sample_id": ids[0], "reason": "Slip", "z": "gene=2"})
    assert study.standing()[ids[0]] == {"A": "1", "B": "1", "gene": "2"}
    for focus in ("B", ""):
        api.post(f"{page}/settings", data={"focus": focus})
        assert study.get()["focus"] == (focus or None)
