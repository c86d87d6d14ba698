"""The time and memory that a large FHIR bundle takes, over HTTP."""

import json
from functools import partial

from benchmarks.timing import milliseconds, new_study
from tests.servers import Server, scratch_database

SAMPLES, GENES = 27_000, 4


def coded(code: str, display: str) -> dict:
    return {"coding": [{"system": "http://loinc.org", "code": code, "display": display}]}


def entry(sample: int, gene: int) -> dict:
    found = ("LA9633-4", "Present") if sample % 3 == 0 else ("LA9634-2", "Absent")
    named = {"coding": [{"code": f"GENE{gene}"}]}
    observation = {
        "resourceType": "Observation",
        "id": f"{sample}-{gene}",
        "status": "final",
        "code": coded("69548-6", "Variant"),
        "specimen": {"identifier": {"value": f"S{sample}"}},
        "valueCodeableConcept": coded(*found),
        "component": [{"code": {"coding": [{"code": "48018-6"}]}, "valueCodeableConcept": named}],
    }
    return {"fullUrl": f"urn:uuid:{sample}-{gene}", "resource": observation}


def main() -> None:
    entries = [entry(sample, gene) for sample in range(SAMPLES) for gene in range(GENES)]
    bundle = json.dumps({"resourceType": "Bundle", "type": "collection", "entry": entries}).encode()
    roster = "\n".join(["id,y,t", *(f"S{n},{n % 2},{n // 2 % 2}" for n in range(SAMPLES))])
    with scratch_database("sqlite") as url, Server(url) as server, server.client() as client:
        path = new_study(client, levels=["absent", "present"])
        client.put(f"{path}/cohort", content=roster).raise_for_status()
        query = {"marker": "GENE1", "undrawn": "accept"}
        send = partial(client.post, f"{path}/results/file", content=bundle, params=query)
        took = milliseconds(send)
        print(
            f"{len(bundle) / 1e6:.0f} MB of FHIR, {len(entries):,} Observations: "
            f"{took / 1000:.1f} s, peak {server.megabytes('VmHWM'):.0f} MB"
        )


if __name__ == "__main__":
    main()
