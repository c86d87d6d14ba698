import io
import random

import pytest

from service.errors import InvalidInput
from service.readers.formats import read_calls
from service.readers.records import CallOptions
from service.readers.source import Upload, opened
from tests.lab_files import VCF, vcf


def read(content, marker=None):
    data = content if isinstance(content, bytes) else content.encode()
    with opened(Upload(io.BytesIO(data))) as source:
        return read_calls(source, CallOptions(marker)).calls


def test_genotypes_agree_with_pysam(tmp_path):
    pysam = pytest.importorskip("pysam")
    rng = random.Random(0)

    def genotype():
        return rng.choice("/|").join(rng.choices("0012.", k=rng.choice([1, 2, 2, 3])))

    sites = [
        f"2 {n} rs{n} G A,TC . PASS . GT {' '.join(genotype() for _ in range(300))}"
        for n in range(1, 80)
    ]
    plain, packed = tmp_path / "a.vcf", tmp_path / "a.vcf.gz"
    plain.write_text(vcf(*sites, samples="\t".join(f"S{n}" for n in range(300))))
    pysam.tabix_compress(str(plain), str(packed))
    with pysam.VariantFile(str(plain)) as theirs:
        records = list(theirs)
    for record in records[::6]:
        expected = {
            name: ("/".join(a or "." for a in s.alleles),) if any(s.alleles) else ()
            for name, s in record.samples.items()
        }
        assert {
            c.sample_id: c.spellings[:1] for c in read(packed.read_bytes(), record.id)
        } == expected


@pytest.mark.parametrize(
    ("site", "marker", "expected"),
    [
        ("G A . q10 . GT 0/0 0/1 1/1 0/0", None, [None] * 4),
        ("G A . PASS . GT:FT 0/1:q10 0/1:. 0/1:PASS 0/1", None, [None, *["heterozygous"] * 3]),
        ("G A . . . GT |0|1 1 0 ./1", None, ["heterozygous", "homozygous", "absent", "present"]),
        (
            "G A,T . . . GT 0/2 1/2 2/2 0/0",
            None,
            ["heterozygous", "homozygous", "homozygous", "absent"],
        ),
        (
            "G A,T . . . GT 0/2 1/2 2/2 1/1",
            "2:5:G:A",
            ["absent", "heterozygous", "absent", "homozygous"],
        ),
        ("G A,* . . . GT 0/2 0/0 0/0 0/0", None, ["absent"] * 4),
    ],
)
def test_filters_ploidy_and_alleles(site, marker, expected):
    assert [call.zygosity for call in read(vcf(f"2 5 . {site}"), marker)] == expected


@pytest.mark.parametrize(
    ("content", "marker", "cause"),
    [
        (VCF, None, "several markers"),
        (VCF, "2:201", "no marker '2:201'"),
        (VCF.replace("rs0", "rs9"), "rs9", "Several sites.*'2:100:C:T', '2:200:G:A'"),
        (vcf("2 5 . G A . . . DP 1 2 3 4"), None, "no genotypes"),
        (vcf("2 5 . G A . . . GT 0/0 0/2 0/0 0/0"), None, "row 8, column B"),
        (vcf("2 5 . G A . . . GT 0/0 0/0"), None, "each of the 4 samples"),
        (vcf(), None, "no sites"),
        (vcf(samples=""), None, "no samples"),
    ],
    ids=range(8),
)
def test_an_unusable_file_is_refused_with_its_cause(content, marker, cause):
    with pytest.raises(InvalidInput, match=cause):
        read(content, marker)


def test_a_site_is_chosen_just_as_the_error_offers_it():
    content = vcf("2 5 rs1;rs2 G A . . . GT 0/0 0/0 0/0 0/0", "2 9 rs1 G A . . . GT 1 1 1 1")
    with pytest.raises(InvalidInput, match=r"'rs1;rs2 \(2:5\)'"):
        read(content)
    assert {call.zygosity for call in read(content, "rs1;rs2 (2:5)")} == {"absent"}
