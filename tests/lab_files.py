"""Small files in the shapes that labs write."""

import io
import json
import re
import zipfile

import openpyxl

QUANTSTUDIO = """\
* Experiment Name = Plate 7
* Instrument Type = QuantStudio 12K Flex

[Results]
Well\tOmit\tSample Name\tAssay ID\tAllele1 Name\tAllele2 Name\tTask\tCall
1\tfalse\tA\tC_1\tAllele 1\tAllele 2\tUNKNOWN\tHomozygous Allele 1/Allele 1
2\tfalse\tA\tC_2\tAllele 1\tAllele 2\tUNKNOWN\tHomozygous Allele 2/Allele 2
3\tfalse\tB\tC_1\tAllele 1\tAllele 2\tUNKNOWN\tHeterozygous Allele 1/Allele 2\tspare
4\ttrue\tB\tC_1\tAllele 1\tAllele 2\tUNKNOWN\tHomozygous Allele 1/Allele 1
5\tfalse\tC\tC_1\tAllele 1\tAllele 2\tUNKNOWN\tHomozygous Allele 2/Allele 2
6\tfalse\tD\tC_1\tAllele 1\tAllele 2\tUNKNOWN\tUndetermined
7\tfalse\tWater\tC_1\tAllele 1\tAllele 2\tNTC\tUndetermined
"""

KASP = """\
Genotyping report,,,,
Project number,7,,,

SNPs,,,,
SNPID,SNPNum,AlleleY,AlleleX,
m1,1,TA,-,

Data,,,,
MasterWell,Call,X,SNPID,SubjectID
A01,TA:TA,0.1,m1,A
B01,-:TA,0.9,m1,B
C01,-:-,1.8,m1,C
D01,Uncallable,0.4,m1,D
E01,NTC,0.0,m1,
A01,C:C,0.2,m2,A
"""

GENOMESTUDIO = """\
[Header]
Num Samples\t4
[Data]
SNP Name\tSample ID\tAllele1 - Forward\tAllele2 - Forward\tAllele1 - Top\tAllele2 - Top\tGC Score
m1\tA\tC\tC\tG\tG\t0.9
m1\tB\tT\tC\tA\tG\t0.9
m1\tC\tT\tT\tA\tA\t0.9
m1\tD\t-\t-\t-\t-\t0.0
"""

LIMS = "StudyID\tSNPName\tCall\nA\tm1\tG\nB\tm1\tBoth\nC\tm1\tA\nD\tm1\tUndefined\n"
WIDE = "sample;m0;m1\nA;CC;gg\nB;CT;A/G\nC;CC;AA\nD;TT;--\n"


def vcf(*sites, samples="A\tB\tC\tD"):
    header = [
        "##fileformat=VCFv4.3",
        "##contig=<ID=2>",
        '##FILTER=<ID=q10,Description="Low quality">',
        '##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">',
        '##FORMAT=<ID=DP,Number=1,Type=Integer,Description="Depth">',
        '##FORMAT=<ID=FT,Number=1,Type=String,Description="Filter">',
        f"#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT\t{samples}",
    ]
    return "\n".join([*header, *("\t".join(site.split()) for site in sites), ""])


VCF = vcf(
    "2 100 rs0 C T . PASS . GT 1/1 1/1 1/1 1/1",
    "2 200 rs9;m1 G A . . . GT:DP 0/0:30 1|0:28 1/1 ./.:0",
)


def concept(code, display=None):
    return {"coding": [{"code": code, **({"display": display} if display else {})}]}


def observation(sample, value, state=None, status="final", gene="m1", **others):
    components = [
        {"code": concept("48018-6"), "valueCodeableConcept": concept(f"HGNC:{gene}", gene)}
    ]
    if state:
        components.append({"code": concept("53034-5"), "valueCodeableConcept": concept(state)})
    return {
        "resourceType": "Observation",
        "status": status,
        "code": concept("69548-6"),
        "component": components,
        **({"specimen": {"identifier": {"value": sample}}} if sample else {}),
        **({"valueCodeableConcept": concept(value)} if value else {}),
        **others,
    }


def bundle(*resources):
    entries = [{"fullUrl": f"urn:uuid:{n}", "resource": each} for n, each in enumerate(resources)]
    return json.dumps({"resourceType": "Bundle", "type": "collection", "entry": entries})


PRESENT, ABSENT, NO_CALL = "LA9633-4", "LA9634-2", "LA18198-4"
FHIR = bundle(
    observation("A", ABSENT),
    observation("B", PRESENT, "LA6706-1"),
    observation("C", PRESENT, "LA6705-3"),
    observation("D", NO_CALL),
)


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()


def sheet(rows, merged=(), hidden=(), formats=None):
    book = openpyxl.load_workbook(io.BytesIO(workbook(one=rows)))
    for cells in merged:
        book.active.merge_cells(cells)
    for number in hidden:
        book.active.row_dimensions[number].hidden = True
    for cell, code in (formats or {}).items():
        book.active[cell].number_format = code
    book.save(file := io.BytesIO())
    return file.getvalue()


def with_stored_values(content, *values):
    """openpyxl stores none for a formula. Other programs store 0, or the true one."""
    archive, stored = zipfile.ZipFile(io.BytesIO(content)), iter(values)
    parts = {name: archive.read(name) for name in archive.namelist()}
    name = "xl/worksheets/sheet1.xml"
    parts[name] = re.sub(rb"<v ?/>|<v></v>", lambda _: b"<v>%d</v>" % next(stored), parts[name])
    return zipped(parts)


def zipped(files):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return file.getvalue()


def variant(sample, value, state=None, *, named=(), ref=None, alt=None, start=None, **others):
    """`named` holds pairs of a component's code and its value."""
    found = observation(sample, value, state, **others)
    texts = [*named, ("69547-8", ref), ("69551-0", alt), ("48013-7", start and "NC_000002.12")]
    found["component"] += [{"code": concept(c), "valueString": text} for c, text in texts if text]
    if start:
        place = {"code": concept("81254-5"), "valueRange": {"low": {"value": start}}}
        found["component"].append(place)
    return found


def report(status, *results, **others):
    listed = [{"reference": f"Observation/{each}"} for each in results]
    return {"resourceType": "DiagnosticReport", "status": status, "result": listed, **others}
