import gzip
import json

import pytest

from tests import lab_files as files
from tests.lab_files import ABSENT, PRESENT, bundle, observation
from tests.support import COUNTS, Study, codes, ok, refused

GENOTYPES = ["GG", "GA", "AA"]


def ordered(api, **fields):
    study = Study(api, **fields)
    ok(study.roster("id,y,t\nA,0,0\nB,0,1\nC,1,0\nD,1,1"))
    ok(study.wave(4), 201)
    return study


def coded(reference=None, variant=None):
    return {"calls": {"coding": "genotype", "reference": reference, "variant": variant}}


def in_two_members(text):
    return gzip.compress(text[:300].encode()) + gzip.compress(text[300:].encode())


FORMATS = {
    "quantstudio": (files.QUANTSTUDIO, coded("Allele 1", "Allele 2"), {"marker": "c_1"}),
    "kasp": (files.KASP, coded("TA", "-"), {"marker": "m1"}),
    "genomestudio": (files.GENOMESTUDIO, {}, {"value_column": "Top"}),
    "forward strand": (files.GENOMESTUDIO, coded("C", "T"), {"value_column": "Allele1 - Forward"}),
    "lims": (files.LIMS, {"calls": {"aliases": {"both": "GA"}}}, {}),
    "lims coded": (files.LIMS, coded("G", "A"), {}),
    "wide": (files.WIDE, {"calls": {"marker": "m1"}}, {}),
    "xlsx": (
        files.workbook(one=[r.split(";") for r in files.WIDE.split()]),
        {},
        {"value_column": "M1"},
    ),
    "vcf by id": (files.VCF, {}, {"marker": "m1"}),
    "vcf by position": (files.VCF, coded(), {"marker": "chr2:200"}),
    "bgzip": (in_two_members(files.VCF), coded("G", "A"), {"marker": "rs9"}),
    "fhir": (files.FHIR, coded("G", "A"), {}),
}


@pytest.mark.parametrize("name", FORMATS)
def test_every_format_gives_the_same_results_and_is_harmless_twice(api, name):
    content, fields, query = FORMATS[name]
    study = ordered(api, levels=GENOTYPES, **fields)
    assert len(ok(study.upload(content, **query, dry_run=True))["preview"]) == 4
    assert study.standing() == {}
    receipt = ok(study.upload(content, **query))
    assert (receipt["accepted"], receipt["no_calls"]) == (3, 1)
    assert study.standing() == {"A": "GG", "B": "GA", "C": "AA", "D": None}
    again = ok(study.upload(content, **query))
    assert (again["accepted"], again["duplicates"], again["batch"]) == (0, 4, None)


@pytest.mark.parametrize(
    "content", [files.VCF, files.FHIR, files.WIDE], ids=["vcf", "fhir", "table"]
)
def test_carrier_coding(api, content):
    calls = {"coding": "carrier", "reference": "G", "variant": "A", "marker": "m1"}
    study = ordered(api, levels=["wild", "carrier"], calls=calls)
    ok(study.upload(content))
    assert study.standing() == {"A": "wild", "B": "carrier", "C": "carrier", "D": None}


def test_the_studys_variant_outranks_the_vcfs_alt(api):
    calls = {"coding": "carrier", "reference": "A", "variant": "G"}
    study = ordered(api, levels=["absent", "present"], calls=calls)
    ok(study.upload(files.VCF, marker="m1"))
    assert study.standing() == {"A": "present", "B": "present", "C": "absent", "D": None}


def test_an_id_matches_however_its_accents_are_composed(api):
    study = Study(api)
    ok(study.roster("id,y,t\nZo\u00eb,0,0\nB,1,1"))
    ok(study.upload("id,call\nZOE\u0308,1", undrawn="accept"))
    assert study.standing() == {"Zo\u00eb": "1"}


def test_controls_and_strangers_are_skipped_and_reported(api):
    study = ordered(api, levels=GENOTYPES)
    receipt = ok(study.upload("sample,call\na,GG\nNTC,?\nZed,whatever\nB,\n"))
    assert {each["reason"]: each["sample_ids"] for each in receipt["skipped"]} == {
        "control": ["NTC"],
        "not in the roster": ["Zed"],
        "no call given": ["B"],
    }
    assert study.standing() == {"A": "GG"}
    assert "'Zed'" in refused(study.upload("sample,call\nZed,GG\n"))["detail"]


def test_an_unknown_call_lists_the_values_and_stores_nothing(api):
    study = ordered(api, levels=GENOTYPES, **coded("G", "A"))
    problem = refused(study.upload("sample,call\nA,GG\nB,CT\nC,Homozygous\n"))
    assert "'CT', 'Homozygous'" in problem["detail"]
    assert [(e["row"], e["column"]) for e in problem["errors"]] == [(3, "call"), (4, "call")]
    assert study.standing() == {}


def test_replicates_must_agree_but_a_failed_well_yields(api):
    study = ordered(api, levels=GENOTYPES)
    assert refused(study.upload("sample,call\nB,GG\nA,GA\nA,GG\n"), 409)["errors"][0]["row"] == 4
    receipt = ok(study.upload("sample,call\nA,GA\nA,A/G\nA,UND\n"))
    assert (receipt["accepted"], receipt["duplicates"], study.standing()) == (1, 2, {"A": "GA"})


def test_an_old_file_does_not_undo_a_correction(api):
    study = ordered(api, levels=GENOTYPES)
    first, second = "sample,call\nA,GG\n", "sample,call\nA,AA\n"
    ok(study.upload(first))
    refused(study.upload(second), 409)
    ok(study.upload(second, correction="rerun"))
    again = ok(study.upload(first))
    assert (again["duplicates"], codes(again)) == (1, {"superseded"})
    assert study.standing() == {"A": "AA"}


def test_the_same_file_read_at_another_marker_is_a_conflict(api):
    study = ordered(api, levels=["absent", "present"])
    ok(study.upload(files.VCF, marker="m1"))
    refused(study.upload(files.VCF, marker="rs0"), 409)


def test_fhir_status_is_honoured(api):
    study = ordered(api, levels=["absent", "present"])
    for status, value, expected in [
        ("preliminary", PRESENT, {}),
        ("final", ABSENT, {"A": "absent"}),
        ("corrected", PRESENT, {"A": "present"}),
        ("amended", ABSENT, {"A": "absent"}),
        ("cancelled", None, {"A": "absent"}),
        ("entered-in-error", PRESENT, {"A": "absent"}),
        ("entered-in-error", ABSENT, {}),
    ]:
        ok(study.upload(json.dumps(observation("A", value, status=status))))
        assert study.standing() == expected, status
    assert study.get()["tests"]["at_lab"] == 4


def test_a_bundle_that_retracts_and_replaces_is_harmless_twice(api):
    study = ordered(api, levels=["absent", "present"])
    file = bundle(observation("A", PRESENT), observation("A", None, status="entered-in-error"))
    for _ in range(2):
        ok(study.upload(file))
        assert study.standing() == {"A": "present"}


def test_several_confounders_are_read_together(api):
    confounders = [
        {"name": "m0", "levels": ["CC", "CT", "TT"]},
        {"name": "idh", "levels": GENOTYPES},
    ]
    study = ordered(api, confounders=confounders, calls=[{"confounder": "idh", "marker": "m1"}])
    assert refused(study.upload("sample,call\nA,CC\n"))["errors"][0]["field"] == "marker"
    ok(study.upload(files.WIDE))
    assert study.standing()["B"] == {"m0": "CT", "idh": "GA"}
    assert study.standing()["D"] is None


@pytest.mark.parametrize(
    ("calls", "field"),
    [
        ({"aliases": {"x": "TT"}}, "aliases"),
        ({"aliases": {"GG": "AA"}}, "aliases"),
        ({"no_calls": ["GG"]}, "no_calls"),
        ({"coding": "carrier"}, "coding"),
        ({"coding": "genotype", "variant": "A"}, "variant"),
        ({"coding": "genotype", "reference": "A", "variant": "G"}, "coding"),
        ({"confounder": "other"}, "confounder"),
    ],
)
def test_a_contradictory_mapping_is_refused(api, calls, field):
    problem = refused(Study(api, levels=GENOTYPES).patch(calls=calls))
    assert problem["errors"][0]["field"] == f"calls[0].{field}"


def test_a_file_needs_a_roster_and_a_raw_body(api):
    assert "roster" in refused(Study(api, counts=COUNTS).upload(files.WIDE), 409)["detail"]
    as_form = api.post(f"{ordered(api).path}/results/file", files={"file": files.WIDE.encode()})
    assert "--data-binary" in refused(as_form, 415)["detail"]


def test_a_file_that_once_was_a_duplicate_does_not_undo_a_retraction(api):
    study, file = ordered(api, levels=GENOTYPES), "sample,call\nA,GG\n"
    ok(study.send({"sample_id": "A", "z": "GG"}))
    ok(study.upload(file))
    ok(study.send({"sample_id": "A", "retraction": "wrong tube"}))
    copy = ok(api.post("/v1/studies/import", json=study.get("/export")), 201)["id"]
    assert ok(api.post(f"/v1/studies/{copy}/results/file", content=file))["accepted"] == 0
    assert (codes(ok(study.upload(file))), study.standing()) == ({"superseded"}, {})
    restored = ok(study.upload(file, correction="right tube after all"))
    assert (codes(restored), study.standing()) == ({"reinstated"}, {"A": "GG"})


def test_a_retraction_that_came_too_early_works_when_sent_again(api):
    study = ordered(api, levels=["absent", "present"])
    for status in ("entered-in-error", "final", "entered-in-error"):
        ok(study.upload(json.dumps(observation("A", PRESENT, status=status))))
    assert study.standing() == {}


def test_a_correction_outranks_only_the_same_variant(api):
    study = ordered(api, levels=["absent", "present"])
    first, other = observation("A", PRESENT), observation("A", ABSENT, status="corrected")
    same = bundle(first, other)
    other["component"].append({"code": files.concept("48004-6"), "valueString": "c.1A>G"})
    refused(study.upload(bundle(first, other), marker="m1"), 409)
    ok(study.upload(same))
    assert study.standing() == {"A": "absent"}


def test_an_observation_withdrawn_in_its_own_file_does_not_count(api):
    study = ordered(api, levels=["absent", "present"])
    history = [observation("A", PRESENT, status=s, id="o1") for s in ("entered-in-error", "final")]
    ok(study.upload(bundle(*history)))
    assert study.standing() == {}


def test_a_level_named_null_is_a_call(api):
    study = Study(api, levels=["present", "null"])
    roster = "id,y,t,GSTM1\nA,0,0,null\nB,0,1,NA\nC,1,0,\nD,1,1,"
    assert ok(study.roster(roster, result_column="GSTM1", undrawn="accept"))["known_results"] == 1
    ok(study.upload("id,call\nB,NULL\nC,NA", undrawn="accept"))
    assert study.standing() == {"A": "null", "B": "null"}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("id,call\nA,G,A\n", "second allele"),
        ("id,m1,m0\nA,GG,AA\nid,m0,m1\nB,AA,GG\n", "second header"),
        ("id,variant,call\nA,m0,GG\n", "no marker 'm1'"),
        ("id,what,call\nA,m0,GG\n", "marker_column"),
        (files.vcf("2 200 m1 G A . . . GT 0/0 0/0 0/0 0/1")[:-3], "cut short"),
        ('<Bundle xmlns="http://hl7.org/fhir"/>', "XML"),
    ],
    ids=range(6),
)
def test_a_file_that_could_be_misread_is_refused(api, content, cause):
    study = ordered(api, levels=GENOTYPES, calls={"marker": "m1"})
    assert cause in refused(study.upload(content))["detail"]


@pytest.mark.parametrize("levels", [["present", "absent"], ["Carrier", "non-carrier"], ["1", "0"]])
def test_a_coding_that_would_swap_the_levels_is_refused(api, levels):
    assert (
        "out of place"
        in refused(Study(api, levels=levels).patch(calls={"coding": "carrier"}))["detail"]
    )


def test_a_sample_with_one_part_empty_is_a_failed_test_and_not_skipped(api):
    study = ordered(api, confounders=[{"name": name, "levels": 2} for name in ("m0", "m1")])
    receipt = ok(study.upload("id,m0,m1\nA,1,\nB,,"))
    assert (receipt["no_calls"], receipt["skipped"][0]["sample_ids"]) == (1, ["B"])
