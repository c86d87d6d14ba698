"""Where an export is cut into pieces depends on its size, and must not matter."""

import numpy as np
import pytest

from service.web import json_pieces
from tests.service.test_methods import AGE
from tests.service.test_methods import KINDS as DESCRIBED
from tests.service.test_panels import MARKERS, PANEL
from tests.service.test_survival_studies import followed
from tests.support import Study, ok

KINDS = {name: (roster, fields) for name, (roster, fields, *_) in DESCRIBED.items()}
KINDS["weighted quantity"] = KINDS["quantity"][0] | {"weight_column": "w"}, {}
KINDS["panel"] = AGE, PANEL
KINDS["amended"] = KINDS["competing"][0] | {"weight_column": "w"}, {"policy": "adaptive"}


def export_of(api, kind, size):
    """After one wave. An amended study also has a further analysis and a withdrawal."""
    roster, fields = KINDS[kind]
    rows = followed(size)
    rows = rows.assign(y=(rows.end == "relapse") * 1, w=1 + np.arange(size) % 2, dose=rows.reading)
    rows = rows.assign(A=(rows.ferritin > 80) * 1, B=np.arange(size) % 3 // 2)
    z = {} if fields.keys() & {"measure", "confounders"} else {"levels": 3}
    study, roster = Study(api, seed="1", **z | fields), {"outcome_column": "y"} | roster
    ok(study.roster(rows.to_csv(), **roster))
    drawn = rows.loc[ok(study.wave(60), 201)["samples"]]
    if "confounders" in fields:
        found = drawn[MARKERS].to_dict("records")
    else:
        found = drawn["ferritin" if "measure" in fields else "gene"].tolist()
    ok(study.send(*({"sample_id": i, "z": z} for i, z in zip(drawn.index, found, strict=True))))
    if kind == "amended":
        ok(study.roster(rows[5:].to_csv(), amendment="Five were ineligible", **roster))
        ok(api.put(f"{study.path}/analyses/again", content=rows[9:].to_csv(), params=roster))
        ok(api.post(f"{study.path}/withdrawals", json={"sample_ids": ["P20"], "reason": "Asked"}))
    document = study.get("/export")
    api.delete(study.path)
    return document


def comes_back_unchanged(api, document):
    path = "/v1/studies/" + ok(api.post("/v1/studies/import", json=document), 201)["id"]
    again = ok(api.get(f"{path}/export"))
    api.delete(path)
    return again | {"audit": None} == document | {"audit": None}


QUICK = "weighted quantity", "amended"


@pytest.mark.parametrize(
    "kind", [k if k in QUICK else pytest.param(k, marks=pytest.mark.slow) for k in KINDS]
)
def test_an_export_comes_back_wherever_it_is_cut(stateless, monkeypatch, kind):
    document = export_of(stateless, kind, 150)
    for piece in np.geomspace(400, 10_000, 8).astype(int).tolist():
        monkeypatch.setattr(json_pieces, "PIECE", piece)
        assert comes_back_unchanged(stateless, document), piece


@pytest.mark.slow
@pytest.mark.parametrize("size", [2000, 5000, 12_000])
@pytest.mark.parametrize("kind", QUICK)
def test_an_export_of_any_size_comes_back(stateless, kind, size):
    assert comes_back_unchanged(stateless, export_of(stateless, kind, size))
