"""A panel's files as labs write them, with one mapping for all its markers."""

import pytest

from tests.service.test_forms import hidden, send
from tests.support import Study, ok, refused

CARRIERS, GENOTYPES = ["absent", "present"], ["none", "het", "hom"]


def panel(api, names, levels, **fields):
    markers = [{"name": name, "levels": levels} for name in names]
    study = Study(api, confounders=markers, confounder_model="additive", budget=4, **fields)
    ok(study.roster("id,y,t\nS1,0,0\nS2,0,1\nS3,1,0\nS4,1,1\n"))
    ok(study.wave(4), 201)
    return study


def stored(study):
    entries = study.get("/results")["items"]
    return {each["sample_id"]: list((each["z"] or {}).values()) for each in entries}


@pytest.mark.parametrize(("no", "yes"), [("0", "1"), ("WT", "MUT"), ("quiet", "loud")])
def test_one_mapping_serves_every_marker(stateless, no, yes):
    calls = {"coding": "carrier", "aliases": {"quiet": "absent", "loud": "present"}}
    study = panel(stateless, "AB", CARRIERS, calls=calls)
    ok(study.upload(f"sample,A,B\nS1,{yes},{no}\nS2,{no},{yes}\n"))
    assert stored(study) == {"S1": CARRIERS[::-1], "S2": CARRIERS}


def test_a_markers_own_mapping_outranks_it(stateless):
    own = {"confounder": "B", "marker": "b2", "aliases": {"x": "absent"}}
    study = panel(
        stateless, "AB", CARRIERS, calls=[{"aliases": {"x": "present", "o": "absent"}}, own]
    )
    ok(study.upload("sample,A,b2\nS1,x,x\nS2,o,o\n"))
    assert stored(study) == {"S1": ["present", "absent"], "S2": ["absent", "absent"]}
    for wrong in ({"marker": "A"}, {"aliases": {"x": "maybe"}}, [{}, {}]):
        refused(study.patch(calls=wrong))


def test_the_pages_ask_once_for_a_word_and_for_each_markers_alleles(fresh):
    study = panel(fresh, "ABC", CARRIERS)
    review = send(fresh, study, "results", b"sample,A,B,C\nS1,loud,loud,GG\nS2,quiet,GG,quiet\n")
    asked = hidden(fresh.get(review))
    calls = [(asked[f"confounder-{n}"], asked[f"call-{n}"]) for n in range(4)]
    assert calls == [("", "loud"), ("", "quiet"), ("B", "GG"), ("C", "GG")]
    levels = {f"level-{n}": level for n, level in enumerate("1010")}
    shown = fresh.post(review, data=asked | levels)
    fresh.post(review, data=hidden(shown) | levels | {"action": "confirm"})
    assert stored(study) == {
        "S1": ["present"] * 2 + ["absent"],
        "S2": ["absent", "present", "absent"],
    }
    assert study.get()["calls"][0]["aliases"] == {"loud": "present", "quiet": "absent"}


RAW = "FID IID PAT MAT SEX PHENOTYPE rs8_T rs9_G\nF S1 0 0 1 -9 0 0\nF S2 0 0 1 -9 1 2\n"


def test_a_plink_dosage_counts_the_allele_that_its_column_names(stateless):
    alleles = [("rs8", "C", "T"), ("rs9", "G", "A")]
    calls = [
        dict(zip(("confounder", "reference", "variant"), each, strict=True)) for each in alleles
    ]
    study = panel(stateless, ["rs8", "rs9"], GENOTYPES, calls={"coding": "genotype"})
    assert "counts the allele T" in refused(study.upload(RAW))["detail"]
    ok(study.patch(calls=[{"coding": "genotype"}, *calls]))
    ok(study.upload(RAW))
    assert stored(study) == {"S1": ["none", "hom"], "S2": ["het", "none"]}


def vcf(*lines):
    head = "#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT S1 S2 S3 S4\n"
    sites = (f"1 {name[2:]}00 {name} G A 60 PASS . GT {calls}\n" for name, calls in lines)
    return "##fileformat=VCFv4.2\n" + (head + "".join(sites)).replace(" ", "\t")


MERGED = vcf(("rs8", "0/1 ./. ./. 1/1"), ("rs9", "./. 0/1 ./. ./."), ("rs7", "0/0 ./. ./. ./."))
BLANKS = "sample,rs8,rs9\nS1,mutated,\nS2,,mutated\nS3,,\nS4,mutated,\n"
FOUND = {"S1": CARRIERS[::-1], "S2": CARRIERS, "S3": ["absent"] * 2, "S4": CARRIERS[::-1]}


def carrier_warnings(receipt):
    return [each["message"] for each in receipt["warnings"] if each["code"] == "only_variants"]


@pytest.mark.parametrize("query", [{}, {"unlisted": "reference"}])
@pytest.mark.parametrize("content", [MERGED, BLANKS], ids=["vcf", "table"])
def test_blanks_beside_carriers_are_doubted_and_can_be_the_reference(stateless, content, query):
    study = panel(stateless, ["rs8", "rs9"], CARRIERS, calls={"coding": "carrier"})
    said = carrier_warnings(ok(study.upload(content, dry_run=True, **query)))
    assert sum("blank=reference" in each for each in said) == 1
    assert not carrier_warnings(ok(study.upload(content, blank="reference", **query)))
    assert stored(study) == FOUND


def test_a_merged_file_that_was_stored_can_be_sent_again_with_the_option(stateless):
    study = panel(stateless, ["rs8", "rs9"], CARRIERS, calls={"coding": "carrier"})
    ok(study.upload(MERGED))
    ok(study.upload(MERGED, blank="reference"))
    assert stored(study) == FOUND


def test_a_blank_whose_test_failed_is_no_wild_type_and_nor_is_na(stateless):
    study = panel(stateless, "AB", CARRIERS, calls={"coding": "carrier"})
    rows = "sample,A,B,Status\nS1,MUT,,final\nS2,NA,MUT,final\nS3,,,Failed\nS4,,,pending\n"
    ok(study.upload(rows, blank="reference"))
    assert stored(study) == {"S1": CARRIERS[::-1], "S2": [None, "present"]}


def test_a_failed_test_among_genotypes_and_a_line_repeated_are_no_doubt(stateless):
    study = panel(stateless, ["rs8", "rs9"], CARRIERS, calls={"coding": "carrier"})
    lines = [("rs8", "0/1 0/0 ./. 0/0"), ("rs9", "0/0 0/0 0/0 0/1")]
    assert "differs" in refused(study.upload(vcf(*lines, ("rs9", "0/0 0/0 0/1 0/1"))))["detail"]
    assert not carrier_warnings(ok(study.upload(vcf(*lines, lines[1]))))
    assert stored(study)["S4"] == CARRIERS


MAF = """Hugo_Symbol\tEntrez_Gene_Id\tVariant_Classification\tTumor_Sample_Barcode
MLL\t4297\tsplice_region_variant&missense_variant\tS1
KMT2A\t4297\tsynonymous_variant\tS2
TP53\t7157\tstop_gained\tS2
KMT2A\t4297\tFrame_Shift_Del\tS4
TP53\t0\tintron_variant\tS1
LOC1\t0\tMissense_Mutation\tS4
"""


def test_a_maf_with_older_symbols_ontology_terms_and_a_sample_without_a_row(stateless):
    study = panel(stateless, ["KMT2A", "TP53"], CARRIERS, calls={"coding": "carrier"})
    [said] = carrier_warnings(ok(study.upload(MAF, unlisted="reference", dry_run=True)))
    assert "leaves 1 sample" in said
    receipt = ok(study.upload("#sequenced_samples: S1 S2 S3 S4\n" + MAF, unlisted="reference"))
    assert (stored(study), carrier_warnings(receipt)) == (FOUND, [])
    assert "MLL as KMT2A" in str(receipt["warnings"])
