import gzip
import json

import pytest

from tests import lab_files as files
from tests.lab_files import ABSENT, PRESENT, bundle, observation
from tests.support import COUNTS, Study, ok, refused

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
    assert ok(study.upload(first))["duplicates"] == 1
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
