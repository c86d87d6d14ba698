"""A score test of proportional hazards for every term, as Grambsch and Therneau's (1994)."""

from collections.abc import Iterable

import numpy as np

from core.checks.scores import Scores, bonferroni, corrected
from core.inference.two_phase import Fitted
from core.models.incidence import Incidence
from core.tables import Floats


def p_value(fitted: Fitted) -> float:
    """Whether any coefficient has a trend in the rank of time."""
    model = fitted.full.outcome
    assert isinstance(model, Incidence)
    [causes] = model.periods
    return bonferroni(_of_cause(fitted, corrected(fitted, c.trend_residual())) for c in causes)


def _of_cause(fitted: Fitted, trend: Floats) -> float:
    layout, treated = fitted.full.outcome.layout, fitted.people.treated

    def added(part: slice) -> Floats:
        whole, rows = trend[:, part].sum(axis=0), list(layout.in_block(trend[:, part], part))
        in_one_arm = [each * treated[part] for each in rows[layout.shared :]]
        return np.array([whole, whole * treated[part], *rows, *in_one_arm])

    runs: Iterable[Floats] = (added(part) for part, _ in layout.parts())
    if (cluster := fitted.people.cluster) is not None:
        runs = [np.array([np.bincount(cluster, row) for row in np.hstack([*runs])])]
    # The baselines take up the first two.
    scores, shared = Scores.of(runs).given(2), layout.shared
    of_z = [range(shared, shared + arms * layout.z.terms) for arms in (1, 2)]
    found = [scores.p_value(each) for each in of_z] if layout.z.terms > 1 else []
    return bonferroni([*found, bonferroni(scores.p_value([each]) for each in range(shared))])
