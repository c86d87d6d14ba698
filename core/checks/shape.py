"""Whether a measured confounder acts in a straight line, as the models take it to."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from core.design import Estimand
from core.inference.two_phase import Fitted
from core.notices import Difference, Notice
from core.tables import ratio
from core.variables.protocol import TestedVariable
from core.variables.quadrature import Basis, is_log_normal, spline

# The level of the score test for non-linearity.
SIGNIFICANT = 0.04
# In standard errors of the estimate.
MATERIAL = 0.5


def notices(fitted: Fitted, as_spline: TestedVariable) -> Iterator[Notice]:
    if curvature_p_value(fitted) > SIGNIFICANT:
        return
    curved = Fitted(fitted.question, fitted.results, as_spline).full
    for asked in dict[Estimand, None].fromkeys([fitted.design.estimand, "ate"]):
        own = replace(fitted.design, estimand=asked)
        straight = fitted.assess(fitted.full.aimed_at(own, ratio=False))
        moved = curved.aimed_at(own, ratio=False).value - straight.value
        if abs(moved) > MATERIAL * straight.standard_error:
            skewed = is_log_normal(fitted.results.z)
            yield Notice("measure_shape", moved=Difference(moved), skewed=skewed)
            return


def curvature_p_value(fitted: Fitted) -> float:
    """A score test of spline terms in the outcome's model, on the tested people alone."""
    people, model = fitted.people, fitted.full.outcome
    who, z = fitted.results.who, fitted.results.z
    inverse = 1 + fitted.odds[who]
    line, *splines = Basis.of(z, spline(z, inverse, 3))(z)
    if not splines:
        return 1.0
    group, curvature = (
        people.group[who],
        np.broadcast_to(model.curvature, model.mass.shape)[-1, who],
    )
    groups = group == np.arange(4)[:, None]
    weight = people.weight[who] * inverse
    weight *= ratio(people.by_cell(people.weight).sum(axis=0), groups @ weight)[group]
    # Only what the model's own terms leave of the spline terms can be tested.
    arms = groups[:2] | groups[2:]
    own = np.vstack([arms, arms * line])
    root = np.sqrt(weight * curvature)
    explained = np.linalg.lstsq((own * root).T, (np.array(splines) * root).T)[0].T @ own
    scores = model.residual[-1, who] * (splines - explained)
    # The groups' sizes are known, so only differences within each vary.
    centred = weight * (scores - ratio((scores * weight) @ groups.T, groups @ weight)[:, group])
    total = scores @ weight
    return float(chdtrc(len(splines), total @ np.linalg.pinv(centred @ centred.T) @ total))
