"""Lab files that could be misread: each is read rightly, or refused by its cause."""

import copy
import gzip
import json
import re
from functools import cache

import pytest

from tests.lab_files import (
    ABSENT,
    NO_CALL,
    PRESENT,
    bundle,
    concept,
    observation,
    report,
    sheet,
    variant,
    vcf,
    zipped,
)
from tests.support import Study, codes, ok, refused, sums

GENOTYPE = {
    "levels": ["none", "het", "hom"],
    "calls": {"coding": "genotype", "reference": "C", "variant": "T", "marker": "m1"},
}
CARRIER = {"levels": ["no", "yes"], "calls": {"coding": "carrier", "marker": "m1"}}
HET, HOM = "LA6706-1", "LA6705-3"
THREE = {"A": "het", "B": "none", "C": "hom"}
SITE, UNLISTED = {"marker": "2:5:C:T"}, {"unlisted": "reference"}
MAF = """\
#version 2.4
Hugo_Symbol\tVariant_Classification\tTumor_Sample_Barcode\tFILTER
m1\tMissense_Mutation\tA\tPASS
m1\tFrame_Shift_Del\tA\tPASS
m1\tSilent\tB\tPASS
m2\tNonsense_Mutation\tC\tPASS
m1\tSplice_Site\tD\toxog
"""


@pytest.fixture
def api(stateless):
    """Reading a file does not depend on the database, so one will do."""
    return stateless


@cache
def _first_ordered(api, fields, ids):
    study = Study(api, **json.loads(fields))
    rows = [f"{name},{n % 2},{n // 2 % 2}" for n, name in enumerate(ids)]
    ok(study.roster("\n".join(["id,y,t", *rows])))
    ok(study.wave(len(ids)), 201)
    return study, study.get("/export")


def ordered(api, fields, ids="ABCD"):
    """A new study whose samples are all at the lab. Importing it takes a third of the time."""
    first, export = _first_ordered(api, json.dumps(fields), tuple(ids))
    study = copy.copy(first)
    study.id = ok(api.post("/v1/studies/import", json=export), 201)["id"]
    study.path = f"/v1/studies/{study.id}"
    return study


def paired(heading):
    return f"id,{heading},m2\nA,C,T,GA\nB,C,C,GG\nC,T,T,AA\n"


def dbsnp(name):
    return [("81255-2", name)]


def one(name, *sites):
    return vcf(*sites, samples=name)


TABLES = {
    **{
        h: (paired(h), {}, THREE) for h in ("m1,", "m1,m1", "m1,m1.1", "m1,Unnamed: 2", "m1_a,m1_b")
    },
    "one allele named": (paired("A1 Call,A2 Call"), {"value_column": "A2 Call"}, THREE),
    "alleles apart": (
        "id,Allele 1 Base,peak,Allele 2 Base\nA,C,9,T\nB,C,8,C\nC,T,9,T",
        {"value_column": "Allele 1 Base"},
        THREE,
    ),
    "any second heading": (paired("m1,other"), {}, "value_column=m1,other"),
    "settled as a pair": (paired("m1,other"), {"value_column": "m1,other"}, THREE),
    "settled as whole calls": (
        paired("m1,other"),
        {"value_column": "m1,m1"},
        {"A": "none", "B": "none", "C": "hom"},
    ),
    "a stray cell in a pair": (paired("m1,m1.1") + "NTC,C/T,", {}, THREE),
    "alleles as numbers": ("id,m1,m1.1\nA,1,1\nB,1,2", {}, "two alleles"),
    "a well named like the marker": (
        "well,id,assay,call\nA1,A,F5,UND\nF5,A,F2,TT",
        {"marker": "F5"},
        {"A": None},
    ),
    "two markers": ("id,m1,m2\nA,C,G\nB,T,A", {}, {"A": "none", "B": "hom"}),
    "merged heading": (
        sheet([["id", "m1"], ["A", "C", "T"], ["B", "C"], ["C", "T", "T"]], ["B1:C1", "B3:C3"]),
        {},
        THREE,
    ),
    "row names": ("m0\tm1\nA\tGG\tCT\nB\tGG\tCC\nC\tGA\tTT\n", {}, THREE),
    "row numbers": ('"id" "m1"\n"1" "A" "CT"\n"2" "B" "CC"\n"3" "C" "TT"\n', {}, THREE),
    "unquoted row numbers": ("id,m1\n1,A,CT\n2,B,CC\n3,C,TT\n", {}, "row_names=true"),
    "settled as row names": ("id,m1\n1,A,CT\n2,B,CC\n3,C,TT\n", {"row_names": True}, THREE),
    "a spare last cell": ("id,m1\nA,CT,ok\nB,CC,ok\nC,TT,ok\n", {}, THREE),
    "no id heading": (",m1\nA,CT\nB,CC\nC,TT\n", {}, THREE),
    "no id heading in a sheet": (sheet([[None, "m1"], ["A", "CT"]]), {}, {"A": "het"}),
    "numbering is no id": (",tube,m1\n0,A,CT\n1,B,CC\n", {}, "id_column"),
    "marker written once": ("assay,id,call\nm0,A,GG\n,B,GG\nm1,A,CT\n,B,CC\n,C,TT", {}, THREE),
    "marker merged": (
        sheet(
            [["gene", "id", "z"], ["m1", "A", "CT"], [None, "B", "CC"], [None, "C", "TT"]],
            ["A2:A4"],
        ),
        {},
        THREE,
    ),
    "marker lost": ("assay,id,call\nm1,A,CT\nm1,B,CC\n,C,TT", {}, {"A": "het", "B": "none"}),
    "marker as a title": ("m1\nid,call\nA,UND\nm2\nid,call\nA,TT\n", {}, "by itself"),
    "unknown marker heading": (
        "id,what,call\nA,m1,UND\nA,m2,TT\n",
        {"value_column": "call"},
        {"A": None},
    ),
    "only another marker": ("id,what,call\nA,rs7,TT\n", {"value_column": "call"}, "no marker"),
    "missing codes": ("id,m1\nA,-9\nB,.a\nC,77\nD,CT", {"missing_value": "77"}, {"D": "het"}),
    "no-calls in pairs": (
        "id,Allele1,Allele2\nA,UND,UND\nB,0,0\nC,C,NOAMP\nD,T,C",
        {},
        {"A": None, "B": None, "C": None, "D": "het"},
    ),
    "words": ("id,m1\nA,Heterozygote\nB,wild-type\nC,HOM_ALT", {}, THREE),
    "spaces": ("FID IID  m1\nx A  CT\nx B\tCC\nx C TT\n", {}, THREE),
    "a gap between spaces": ("id m0 m1\nA GG CT\nB GG CC\nC GG TT\nD TT\n", {}, "row 5"),
    "uncalculated call": (sheet([["id", "m1"], ["A", "=B9"]]), {}, "never been calculated"),
    "error cell": (sheet([["id", "m1"], ["A", "#REF!"]]), {}, "#REF!"),
    "one person's": ("assay,call\nm0,GG\nm1,CT", {"sample_id": "B"}, {"B": "het"}),
    "not one person's": ("id,m1\nA,CC\nB,CT", {"sample_id": "B"}, "one person"),
}
VCFS = {
    "joined": (
        one("A", "2 5 m1 C T . . . GT 0/1") + one("B", "2 5 m1 C T . . . GT 0/0"),
        {},
        {"A": "het", "B": "none"},
    ),
    "no reads": (
        vcf("2 5 m1 C T . . . GT:DP:GQ 0/0:0:0 0/0:0:40 0/0:9:0 0/1:0:0"),
        {},
        {"A": None, "B": "none", "C": "none", "D": "het"},
    ),
    "filters that pass": (one("A", "2 5 m1 C T . PASS;GENOTYPED . GT 0/1"), {}, {"A": "het"}),
    "block": (one("A", "2 2 . G <*> . . END=9 GT 0/0"), SITE, {"A": "none"}),
    "unread block": (
        one("A", "2 2 . G <*> . . END=9 GT:DP:GQ 0/0:0:0"),
        SITE | UNLISTED,
        {"A": None},
    ),
    "short block": (one("A", "2 2 . G <*> . . END=4 GT 0/0"), SITE, "unlisted=reference"),
    "no ALT": (one("A", "chr2 5 . C . . . . GT 0/0"), SITE, {"A": "none"}),
    "star and halves": (
        vcf("2 5 m1 C T,*,<*> . . . GT 0/2 1/2 1/. 0/3"),
        {},
        {"A": "none", "B": "het", "C": None, "D": None},
    ),
    "padded alleles": (one("A", "2 5 . CA TA,C . . . GT 0/1"), SITE, {"A": "het"}),
    "within a longer change": (one("A", "2 4 . GC AT . . . GT 1/1"), SITE | UNLISTED, {"A": "hom"}),
    "a padded deletion": (one("A", "2 4 . GCAT GCT . . . GT 0/1"), {"marker": "2:6:A:-"}, "'A/-'"),
    "a change written in parts": (
        one("A", "2 6 . A G . . . GT 0/1"),
        {"marker": "2:5:CA:TG"} | UNLISTED,
        {"A": None},
    ),
    "beside a longer change": (
        one("A", "2 4 . GC AT . . . GT 0/1", "2 5 . C T . . . GT 0/0"),
        SITE,
        {"A": "het"},
    ),
    "an id that is a site": (
        one("A", "2 5 2:5:T:C C T . . . GT 0/1"),
        {"marker": "2:5:T:C"},
        {"A": "het"},
    ),
    "another build": (one("A", "2 5 . G A . . . GT 1/1"), SITE | UNLISTED, "genome build"),
    "unlisted by a name": (one("A", "2 5 . C T . . . GT 1/1"), UNLISTED, "chrom:pos"),
    "one tumour": (one("TUMOR"), SITE | UNLISTED | {"sample_id": "C"}, {"C": "none"}),
    "tumour and normal": (
        one("NORMAL\tTUMOR", "2 5 . C T . . . GT 0/0 0/1"),
        SITE | {"sample_id": "C", "value_column": "TUMOR"},
        {"C": "het"},
    ),
}
_EACH = {
    "run/A.vcf.gz": gzip.compress(one("TUMOR", "2 5 . C T . . . GT 0/1").encode()),
    "run/A.vcf.gz.tbi": b"\0",
    "run/x.vcf": one("B", "2 9 . G A . . . GT 0/1"),
    "run/y.vcf": one("C", "2 5 . C T . . . GT 1/1"),
}
ZIPS = {
    "zip": (zipped(_EACH), SITE | UNLISTED, THREE),
    "zip of only variants": (zipped(_EACH), SITE, "unlisted=reference"),
    "mixed zip": (zipped(_EACH | {"z.csv": "id,m1\nD,CC"}), SITE, "In z.csv: .*one format"),
    "zip of tables": (
        zipped({"a.csv": "id,m1\nA,CT", "b.xlsx": sheet([["id", "z"], ["B", "CC"]])}),
        {},
        {"A": "het", "B": "none"},
    ),
}
_SPECIMEN = {"resourceType": "Specimen", "id": "s"}
_OF_SPECIMEN = observation(None, PRESENT, HET, specimen={"reference": "Specimen/s"})
_PANEL = observation(
    None, None, id="p", code=concept("81247-9"), hasMember=[{"reference": "Observation/a"}]
)
_IMPLIED = observation(
    None, None, id="p", code=concept("x"), derivedFrom=[{"reference": "Observation/a"}]
)
_A = observation("A", PRESENT, HET, id="a")
FHIR = {
    "wild type": (
        bundle(
            variant("A", PRESENT, HET, named=[("48004-6", "c.6C>T"), ("48005-3", "p.Pro2=")]),
            variant("B", PRESENT, HOM, ref="C", alt="C"),
            variant("C", PRESENT, HOM, named=[("48004-6", "NM_1.1:c.6=")]),
        ),
        {},
        {"A": "het", "B": "none", "C": "none"},
    ),
    "by position": (
        bundle(variant("A", PRESENT, HET, start=5), variant("B", PRESENT, HOM, start=9)),
        {"marker": "chr2:5"},
        {"A": "het"},
    ),
    "alleles swapped": (bundle(variant("A", PRESENT, HOM, ref="T", alt="C")), {}, {"A": "none"}),
    "other alleles": (bundle(variant("A", PRESENT, HOM, ref="G", alt="A")), {}, "other alleles"),
    "over a gene": (
        bundle(
            *(variant(name, ABSENT, named=dbsnp("rs1")) for name in "ABC"),
            variant("A", NO_CALL, named=dbsnp("rs2")),
            variant("B", PRESENT, HET, named=dbsnp("rs2")),
            variant("C", NO_CALL, named=dbsnp("rs1")),
        ),
        {},
        {"A": None, "B": "het", "C": "none"},
    ),
    "negatives by gene": (
        bundle(
            variant("A", PRESENT, HET, named=dbsnp("rs1")),
            observation("B", ABSENT),
            observation("C", PRESENT, HOM),
        ),
        {"marker": "rs1"},
        {"A": "het", "B": "none"},
    ),
    "repeated component": (
        bundle(variant("A", PRESENT, HET, named=[("81252-9", "rs1"), ("81252-9", "77")])),
        {"marker": "rs1"},
        {"A": "het"},
    ),
    "through a panel": (bundle(report("preliminary", "p"), _PANEL, _A), {}, {}),
    "through derivedFrom": (bundle(report("entered-in-error", "p"), _IMPLIED, _A), {}, {}),
    "two reports": (
        bundle(report("final", "a"), report("entered-in-error", "a"), _A),
        {},
        {"A": "het"},
    ),
    "unknown report status": (bundle(report("done", "a"), _A), {}, "status"),
    "old identifier": (
        bundle(
            _SPECIMEN | {"identifier": [{"use": "old", "value": "B"}, {"value": "A"}]}, _OF_SPECIMEN
        ),
        {},
        {"A": "het"},
    ),
    "unlisted, but named another way": (
        bundle(
            variant("A", PRESENT, HET, named=dbsnp("rs1")),
            variant("B", PRESENT, HET, named=[("48004-6", "c.6C>T")]),
            report("final", subject={"display": "C"}),
        ),
        {"marker": "rs1"} | UNLISTED,
        {"A": "het"},
    ),
    "unlisted, but a result is absent": (
        bundle(_A, report("final", "b")),
        UNLISTED,
        "not in the file",
    ),
    "modifier": (bundle(_A | {"modifierExtension": [{"url": "x"}]}), {}, "modifierExtension"),
    "ndjson": (
        f"{json.dumps(_A)}\n{json.dumps(observation('B', ABSENT))}\n",
        {},
        {"A": "het", "B": "none"},
    ),
    "bulk zip": (
        zipped(
            {
                "O.ndjson": json.dumps(_OF_SPECIMEN),
                "S.ndjson": json.dumps(_SPECIMEN | {"identifier": [{"value": "D"}]}),
            }
        ),
        {},
        {"D": "het"},
    ),
    "unlisted": (
        bundle(_A, observation("B", PRESENT, gene="m2")),
        UNLISTED,
        {"A": "het", "B": "none"},
    ),
}
FOREIGN = {
    name: (content, {}, name)
    for name, content in {
        "HL7 v2": "MSH|^~\\&|LAB\rOBX|1|ST|x||CT",
        "BCF": gzip.compress(b"BCF\x02\x02"),
        ".bed": b"\x6c\x1b\x01\xff",
        ".ped": "f A 0 0 1 -9 C T G G\n",
        "SAS": bytes(12) + b"\xc2\xea\x81\x60",
        "Stata": b"<stata_dta><header>",
        "SPSS": b"$FL2@(#)",
        ".xls": b"\xd0\xcf\x11\xe0",
        "PDF": b"%PDF-1.7",
    }.items()
}
CASES = TABLES | VCFS | ZIPS | FHIR | FOREIGN


@pytest.mark.parametrize("name", CASES)
def test_a_lab_file_is_read_rightly_or_refused(api, name):
    content, query, expected = CASES[name]
    study = ordered(api, GENOTYPE)
    answer = study.upload(content, **query)
    if isinstance(expected, str):
        assert re.search(expected, refused(answer)["detail"])
    else:
        assert sums(ok(answer)["read"])
        assert study.standing() == expected


def test_a_maf_gives_carriers_and_non_carriers_and_accounts_for_each_row(api):
    study = ordered(api, CARRIER)
    assert "unlisted=reference" in refused(study.upload(MAF))["detail"]
    read = ok(study.upload(MAF, **UNLISTED))["read"]
    assert study.standing() == {"A": "yes", "B": "no", "C": "no", "D": None}
    assert (read["format"], read["header_row"], read["unlisted"]) == ("maf", 2, 2)
    assert read["rows"] == {
        **{"unit": "rows", "total": 5, "stored": 2, "duplicate": 1},
        "skipped": {"silent change": 1, "another marker": 1},
    }
    assert read["failures"] == {"FILTER oxog": 1}
    ok(study.patch(calls=CARRIER["calls"] | {"pass_filters": ["OxoG"]}))
    ok(study.upload(MAF, **UNLISTED))
    assert study.standing()["D"] == "yes"


def test_a_mafs_filter_counts_in_the_first_column_too(api):
    rows = [line.split("\t") for line in MAF.splitlines()]
    moved = "\n".join("\t".join([row[-1], *row[:-1]]) for row in rows)
    study = ordered(api, CARRIER)
    ok(study.upload(moved, **UNLISTED))
    assert study.standing() == {"A": "yes", "B": "no", "C": "no", "D": None}


def test_half_a_call_can_make_a_carrier(api):
    study = ordered(api, CARRIER)
    ok(study.upload(vcf("2 5 m1 C T . . . GT 1/. ./0 0/0 ./.")))
    assert study.standing() == {"A": "yes", "B": None, "C": "no", "D": None}


def test_read_shows_the_columns_and_values_of_several_confounders(api):
    confounders = [{"name": name, "levels": ["CC", "CT"]} for name in ("m1", "m2")]
    study = ordered(api, {"confounders": confounders})
    table = "id,gene,call,well\nA,m1,T/C,1\nA,m2,CC,2\nA,m3,CC,3\n\nZ,m2,CC,4\nA,m2,CC,5\n"
    read = ok(study.upload(table, dry_run=True))["read"]
    assert read["columns"] == {"id": ["id"], "call": ["call"], "marker": ["gene"]}
    assert read["ignored_columns"] == ["well"]
    assert [tuple(each.values()) for each in read["values"]] == [
        ("m1", "T/C", "CT", 1),
        ("m2", "CC", "CC", 2),
    ]
    assert read["rows"] == {
        **{"unit": "rows", "total": 6, "stored": 2, "duplicate": 1},
        "skipped": {"another marker": 1, "empty row": 1, "not in the roster": 1},
    }


@pytest.mark.parametrize(
    ("content", "query", "code"),
    [
        (one("A", "2 5 m1 C T . . . GT 0/1"), {}, "only_variants"),
        ("id,gene,call\nA,m1,CT\nB,m2,CT", {}, "only_variants"),
        (MAF, UNLISTED | {"marker": "m9"}, "marker_not_seen"),
        (one("A", "2 5 m1 C T . . . GT 0/0"), {"sample_id": "B"}, "sample_renamed"),
        (sheet([["id", "m1"], ["A", "CC"], ["B", "CT"]], hidden=[3]), {}, "hidden_rows"),
        (bundle(_A).replace('"type"', '"link": [{"relation": "next"}], "type"'), {}, "more_pages"),
    ],
    ids=range(6),
)
def test_a_doubtful_file_is_stored_with_a_warning(api, content, query, code):
    assert code in codes(ok(ordered(api, GENOTYPE).upload(content, **query)))


def test_implausible_batches_are_doubted(api):
    ids = [f"S{n}" for n in range(200)]
    study = ordered(api, {"levels": ["CC", "CT", "TT"]}, ids)

    def doubts(start, *calls):
        rows = [f"{ids[start + n]},{calls[n // 4 % len(calls)]}" for n in range(48)]
        return codes(ok(study.upload("\n".join(["id,call", *rows]))))

    assert doubts(0, "CC", "CT", "TT", "CT") == set()
    assert doubts(48, "CT", "CC", "CT", "CC", "CT", "TT") == set()
    assert doubts(96, "UND") == {"only_failures"}
    assert doubts(144, "C", "C", "T") == {"no_heterozygotes", "shares_changed"}


def test_a_measure_in_another_unit_is_refused(api):
    study = ordered(api, {"measure": {"name": "ferritin", "unit": "ng/mL"}})
    table = "id,ferritin,unit\nA,20,NG/ML\nB,45,pmol/L"
    assert "row 3" in refused(study.upload(table))["detail"]
