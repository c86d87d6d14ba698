"""How a study's own variance estimate will vary, if Z follows a guess: the delta method.

With r = φ − E φ, a result drawn with probability π adds (φ² − E φ²) / π to the cohort's part and
(1 − π) r² / π² to the part from the untested. It also moves its group's share of the last level,
and with that everyone's φ. A rare level or a good proxy leaves few results that do much of either.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from core.cohort.people import People
from core.inference.variance import conditional_variance
from core.tables import Floats, ratio

# Of a finite difference, relative to the share that it moves.
STEP = 0.01


@dataclass(frozen=True)
class VarianceNoise:
    """Each is by size. The first two are standard deviations of a logarithm."""

    of_total: Floats
    of_ratio: Floats  # the part from the untested, over the cohort's
    squared_terms: Floats  # Satterthwaite's denominator


def variance_noise(
    people: People,
    counts: Floats,
    mass: Floats,
    influence_given: Callable[[Floats], Floats],
    probabilities: Floats,
) -> VarianceNoise:
    """`mass` and φ are by level and person, and `probabilities` by size and person."""
    pi = np.maximum(probabilities, 1e-9)[:, None]
    last = 1.0 * (np.arange(len(mass)) == len(mass) - 1)[:, None]

    def parts(phi: Floats) -> tuple[Floats, Floats]:
        untested = (1 / pi - 1) @ (conditional_variance(phi, mass) * counts)
        return (mass * phi**2).sum(axis=0) @ counts, untested[..., None]

    def centred(figure: Floats) -> Floats:
        return np.asarray(figure - (mass * figure).sum(axis=0))

    influence = influence_given(mass)
    cohort, untested = parts(influence)
    own_term = (1 - pi) / pi**2 * centred(influence) ** 2
    to_cohort, to_untested = centred(influence**2) / pi, own_term
    for group in np.unique(people.group):
        members = people.group == group
        step = STEP * np.average(mass[-1, members], weights=counts[members])
        moved = step * members * (last - mass)
        of_a_result = ratio(members * centred(last) / pi, np.array(moved[-1] @ counts))
        new_cohort, new_untested = parts(influence_given(mass + moved))
        to_cohort = to_cohort + (new_cohort - cohort) * of_a_result
        to_untested = to_untested + (new_untested - untested) * of_a_result

    def log_deviation(terms: Floats) -> Floats:
        """Of a sum of these terms over the tested, each being a share of the sum's mean."""
        mean, square = ((pi * mass * terms**power).sum(axis=1) for power in (1, 2))
        return np.asarray(np.sqrt(np.log1p(np.maximum(square - mean**2, 0) @ counts)))

    return VarianceNoise(
        log_deviation(ratio(to_cohort + to_untested, cohort + untested)),
        log_deviation(ratio(to_untested, untested) - ratio(to_cohort, np.array(cohort))),
        (pi * mass * own_term**2).sum(axis=1) @ counts,
    )
