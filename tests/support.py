"""Shorthands that the tests share."""

from collections import Counter
from contextlib import contextmanager
from pathlib import Path

import httpx
import numpy as np

from core.design import Design
from core.tables import Cohort, Names
from service.app import create_app
from service.server import in_background

ROOT = Path(__file__).parent.parent
GROUPS = ("y0t0", "y0t1", "y1t0", "y1t1")


def groups(*values):
    return dict(zip(GROUPS, values, strict=True))


COUNTS = groups(7830, 319, 319, 192)


def design_of(sizes, levels=2, unlimited=False, **options):
    sizes = np.array(sizes, dtype=float).reshape(-1, 4)
    strata = tuple(f"s{x}" for x in range(len(sizes))) if len(sizes) > 1 else ()
    return Design(
        Cohort(sizes, unlimited), Names(tuple(map(str, range(levels))), strata), **options
    )


def row_by_row_ate(people):
    """The adjusted effect from (stratum, y, t, z) rows, sharing no code with the service."""
    seen, ill = Counter(), Counter()
    for x, y, t, z in people:
        seen[x, z, t] += 1
        ill[x, z, t] += y
    effects = [ill[x, z, 1] / seen[x, z, 1] - ill[x, z, 0] / seen[x, z, 0] for x, _, _, z in people]
    return sum(effects) / len(people)


def people_of(table):
    """Rows from counts of shape (strata, 4, levels)."""
    return [(x, h // 2, h % 2, z) for (x, h, z), n in np.ndenumerate(table) for _ in range(int(n))]


@contextmanager
def serving(database_url):
    with (
        in_background(create_app(database_url)) as address,
        httpx.Client(base_url=address, timeout=60, trust_env=False) as client,
    ):
        yield client


def ok(response, status=200):
    assert response.status_code == status, response.text
    return response.json()


def refused(response, status=422):
    assert response.status_code == status, response.text
    assert response.headers["content-type"] == "application/problem+json"
    return response.json()


def codes(answer):
    return {warning["code"] for warning in answer["warnings"]}


def sums(read):
    rows = read["rows"]
    return rows["total"] == rows["stored"] + rows["duplicate"] + sum(rows["skipped"].values())


class Study:
    def __init__(self, api, **fields):
        body = {"name": "test", "budget": 400, "predict": False, **fields}
        self.created = ok(api.post("/v1/studies", json=body), 201)
        self.api, self.id = api, self.created["id"]
        self.path = f"/v1/studies/{self.id}"

    @classmethod
    def with_roster(cls, api, per_group=10, **fields):
        """Sample 10-3 is the fourth with y = 1 and t = 0."""
        study = cls(api, **{"levels": ["absent", "present"], "seed": "fixed", **fields})
        rows = [f"{y}{t}-{n},{y},{t}" for y in "01" for t in "01" for n in range(per_group)]
        ok(study.roster("\n".join(["sample_id,outcome,treatment", *rows])))
        return study

    def get(self, part="", **query):
        return ok(self.api.get(self.path + part, params=query))

    def patch(self, **changes):
        return self.api.patch(self.path, json=changes)

    def wave(self, size):
        return self.api.post(f"{self.path}/waves", json={"size": size})

    def cancel(self, number):
        return self.api.post(f"{self.path}/waves/{number}/cancel")

    def send(self, *results, **query):
        return self.api.post(f"{self.path}/results", json={"results": results}, params=query)

    def roster(self, content, **query):
        return self.api.put(f"{self.path}/cohort", content=content, params=query)

    def upload(self, content, **query):
        return self.api.post(f"{self.path}/results/file", content=content, params=query)

    def revealed(self):
        return self.get("/estimate")["revealed"]

    def standing(self):
        """Each named sample's latest value."""
        entries = self.get("/results", limit=1000)["items"]
        latest = {entry["sample_id"]: entry for entry in entries}
        return {name: e["z"] for name, e in latest.items() if e["kind"] != "retraction"}
