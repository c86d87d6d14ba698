"""How much a person's result may move a figure, told by the models without Z."""

import numpy as np

from core.design import Estimand
from core.inference.full_data import FullData
from core.tables import Floats


def leverage(without_z: FullData, estimand: Estimand = "ate") -> Floats:
    """Each person's Var φ per unit of the variance in Z's two log odds ratios, if both are small.

    It is what a result may tell before any is in, from the models without Z. For an estimand
    about Z itself, φ is the residual times a contrast of Z, within each arm for the interaction.
    """
    people, model = without_z.people, without_z.outcome
    if estimand != "ate":
        share = np.average(people.treated, weights=people.weight)
        arm = np.where(people.treated, share, 1 - share) if estimand == "interaction" else 1
        return np.asarray((model.residual[0] / arm * people.weight / people.weight.sum()) ** 2)
    own, by_outcome = sensitivities(without_z)
    by_treatment = (1 - own) / own * model.residual
    by_outcome = by_outcome * people.outcome.slope_scale(model, people.weight)
    return np.asarray(
        (by_treatment**2 + by_outcome**2)[0] * (people.weight / people.weight.sum()) ** 2
    )


def sensitivities(without_z: FullData) -> tuple[Floats, Floats]:
    """The propensity of each person's own arm, and −∂φ/∂η for the ATE."""
    people, model, propensity = without_z.people, without_z.outcome, without_z.rough_propensity()
    own = np.where(people.treated, propensity, 1 - propensity)
    own = np.maximum(own, without_z.least_propensity(people.treated))
    untreated, treated = (model.slope(mean) for mean in without_z.means)
    return own, (2 * people.treated - 1) / own * model.curvature - treated + untreated
