"""Calls written out in any layout come back exactly or are refused, and `read` always sums."""

import random

import pytest

from tests import lab_files as files
from tests.support import Study, ok, sums

IDS = [f"S{n}" for n in range(8)]
COPIES = {"GG": "none", "GA": "het", "AG": "het", "AA": "hom", None: None}
SPELLINGS = (
    lambda pair: [pair or "UND"],
    lambda pair: ["/".join(pair or "??")],
    lambda pair: [{"GG": "G", "AA": "A", None: "NOAMP"}.get(pair, "Both")],
    lambda pair: [{"GG": "wt", "AA": "hom var", None: "No Call"}.get(pair, "Heterozygote")],
    lambda pair: list(pair or "--"),
    lambda pair: list(pair or "00"),
)


@pytest.fixture
def api(stateless):
    """Reading a file does not depend on the database, so one will do."""
    return stateless


def table(rng, calls):
    """`calls` go by marker, and then by sample."""
    spell = rng.choice(SPELLINGS)
    seconds = ["", "{}", "{}.1", "{} b", "second", "Unnamed: 9"][: 6 * (len(spell("GG")) - 1)]
    second = rng.sample(seconds, min(len(seconds), 1))
    if rng.random() < 0.5:
        header = ["id", *(h for m in calls for h in (m, *(s.format(m) for s in second)))]
        rows = [[i, *(cell for m in calls for cell in spell(calls[m][i]))] for i in IDS]
        if rng.random() < 0.3:
            header = rng.choice([[""], []]) + header[1:]
    else:
        header = [rng.choice(["Assay", "Probe set"]), "Sample", "Call"]
        header += [each.format("Call") for each in second]
        once = rng.random() < 0.3
        rows = [
            ["" if once and i != IDS[0] else m, i, *spell(calls[m][i])] for m in calls for i in IDS
        ]
    rows = [["Run 7"]] * rng.randrange(2) + [header, *rows]
    if rng.random() < 0.2:
        return files.workbook(one=rows)
    separator, quote = rng.choice(",;\t| "), rng.choice(["", '"'])
    return "\n".join(separator.join(quote + cell + quote for cell in row) for row in rows)


def vcf(rng, calls):
    def part(ids):
        sites = []
        for place, (marker, pairs) in enumerate(calls.items(), 1):
            order = rng.choice(["GA", "AG"])
            indexes = [[str(order.index(a)) for a in pairs[i] or ""] or ".." for i in ids]
            genotypes = " ".join(map(rng.choice("/|").join, indexes))
            sites.append(f"2 {place} {marker} {order[0]} {order[1]} . PASS . GT {genotypes}")
        return files.vcf(*sites, samples="\t".join(ids))

    parts = [part(IDS[:3]), part(IDS[3:])]
    return rng.choice(
        [part(IDS), "".join(parts), files.zipped(dict(zip("ab", parts, strict=True)))]
    )


def fhir(rng, calls):
    def one(marker, name, pair):
        ref, alt = rng.choice(["GA", "AG"])
        if pair is None:
            return files.observation(name, files.NO_CALL, gene=marker)
        if alt not in pair and rng.random() < 0.5:
            return files.variant(name, files.ABSENT, ref=ref, alt=alt, gene=marker)
        state = "homozygous" if pair[0] == pair[1] else "heterozygous"
        alt = alt if alt in pair else ref
        return files.variant(name, files.PRESENT, state, ref=ref, alt=alt, gene=marker)

    return files.bundle(*(one(m, i, calls[m][i]) for m in calls for i in IDS))


@pytest.mark.parametrize(
    ("write", "files_tried"),
    [(table, 40), pytest.param(table, 300, marks=pytest.mark.slow), (vcf, 25), (fhir, 25)],
)
def test_calls_come_back_exactly_or_are_refused(api, write, files_tried):
    mapping = {"coding": "genotype", "reference": "G", "variant": "A", "marker": "rs2"}
    study = Study(api, levels=["none", "het", "hom"], calls=mapping)
    ok(study.roster("\n".join(["id,y,t", *(f"{i},{n % 2},{n // 4}" for n, i in enumerate(IDS))])))
    ok(study.wave(len(IDS)), 201)
    rng, read = random.Random(0), 0
    for _ in range(files_tried):
        calls = {m: {i: rng.choice(list(COPIES)) for i in IDS} for m in ("rs1", "rs2", "rs3")}
        content = write(rng, calls)
        answer = study.upload(content, dry_run=True)
        if answer.status_code != 422:
            found = {each["sample_id"]: each["z"] for each in ok(answer)["preview"]}
            assert found == {i: COPIES[pair] for i, pair in calls["rs2"].items()}, content
            assert sums(answer.json()["read"])
            read += 1
    assert read > 0.75 * files_tried
