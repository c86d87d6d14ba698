"""Studies whose sample is at fault, though their model is right."""

from dataclasses import replace

import numpy as np

from tests.simulated.misfits import X, binary, carriers
from tests.simulated.scenarios import Scenario, as_file, reported
from tests.support import ok


def declining(route, share=0.3):
    """Consent is asked on drawing, and some refuse at random."""

    def lab(study, rows, ids):
        refuses = np.random.default_rng(list(map(ord, "".join(ids[:9])))).random(len(ids)) < share
        body = {"sample_ids": np.array(ids)[refuses].tolist()}
        body |= {"reason": "Declined"} if route == "withdrawals" else {}
        ok(study.api.post(f"{study.path}/{route}", json=body))
        reported(study, rows, np.array(ids)[~refuses].tolist())

    return lab


def reviewing_charts(study, rows, ids):
    """An amendment adds a column of noise, for the drawn alone."""
    reported(study, rows, ids)
    chart = rows.x[::-1].set_axis(rows.index).where(rows.index.isin(study.drawn))
    file = as_file(rows.assign(chart=chart))
    ok(study.roster(file, adjust_column=["x", "chart"], amendment="Charts were reviewed"))


SOUND = Scenario(
    carriers,
    binary(lambda r: -1.6 + 0.5 * r.t + 0.8 * r.z),
    X,
    {"policy": "usp"},
    "risk_treated",
    waves=(400, 400),
)
LOSSES = {
    "30% of the drawn refuse, and are withdrawn": replace(SOUND, lab=declining("withdrawals")),
    "they are marked unavailable": replace(SOUND, lab=declining("unavailable")),
    "a column is recorded for the drawn": replace(
        SOUND, figure="ate", waves=(800,), lab=reviewing_charts
    ),
}
