"""The table that a paper prints: the coefficients of Y ~ T + Z + X, with no interaction.

They are conditional, and need no fit of the model to be what they are defined as. Their standard
errors are robust, and allow for both phases like any other figure's.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from core.cells import stratum_of
from core.cohort.people import People
from core.diagnostics.positivity import FEW_RESULTS
from core.estimate import Scale
from core.inference.full_data import FullData
from core.inference.reporting import as_effect
from core.inference.two_phase import Fitted
from core.intervals.effects import Effect, as_ratio
from core.models.fit import Linear
from core.models.layout import Layout
from core.notices import Notice
from core.tables import Floats

# Far under the outcome model's, so that a rare marker's ratio is the one that others would get.
MARKER_RIDGE = 1e-3
# An indicator's log ratio is beyond this only if it tends to infinity.
SEPARATED = 7.0


class Term(NamedTuple):
    """Z's `own` terms of a block, each times a number, or else one of its `additive` terms."""

    name: str
    own: Floats | None = None
    additive: int | None = None
    reason: Notice | None = None


@dataclass(frozen=True)
class Coefficient:
    term: str
    scale: Scale
    effect: Effect | None = None
    p_value: float | None = None
    reason: Notice | None = None


def coefficients(fitted: Fitted, treatment: str, tested: str) -> list[Coefficient]:
    """The terms take these names for the treatment, and for a Z that has none of its own."""
    try:
        full, (own, plain) = fitted.full, _main_effects(fitted.full)
    except np.linalg.LinAlgError:
        full, (own, plain) = fitted.one_step, _main_effects(fitted.one_step)
    scale = fitted.people.outcome.scale

    def row(
        model: Linear, name: str, gradient: Floats, is_indicator: bool, reason: Notice | None
    ) -> Coefficient:
        if (
            is_indicator
            and scale != "difference"
            and abs(gradient @ model.coefficients) > SEPARATED
        ):
            reason = reason or Notice("part.separated")
        if reason:
            return Coefficient(name, scale, reason=reason)
        found = fitted.assess(full.coefficient(model, gradient))
        effect = as_effect(found, fitted.design, float if scale == "difference" else as_ratio)
        return Coefficient(name, scale, effect, found.p_value)

    rows = [row(own, *each) for each in _terms(fitted, own.layout, treatment, tested)]
    return rows + [row(plain, *each) for each in _covariates(fitted, plain.layout)]


def with_strata(layout: Layout, people: People) -> Layout:
    """With an indicator of each stratum but the first, as its last columns."""
    indicators = np.arange(1, people.strata)[:, None] == stratum_of(people.cell)
    return replace(layout, x=np.vstack([layout.x, indicators]))


def why_no_ratio(fitted: Fitted, z: Floats, level: int, names: tuple[str, ...]) -> Notice | None:
    """For a level against the first. `z` is each result's level."""
    people, who = fitted.people, fitted.results.who
    for at in (level, 0):
        if (results := int((z == at).sum())) < FEW_RESULTS:
            return Notice("part.thin_marker", level=names[at], results=results, least=FEW_RESULTS)
        outcomes = people.outcome.values[who[z == at]]
        if people.outcome.is_risk and not outcomes.any():
            return Notice("part.no_event_ratio", level=names[at])
        if people.outcome.scale == "odds_ratio" and outcomes.all():
            return Notice("part.one_outcome_marker", level=names[at])
    return None


def _main_effects(full: FullData) -> tuple[Linear, Linear]:
    """With what was learned, and without: beside it, a covariate's own term would mean nothing."""
    people = full.people

    def fit(*further: Floats) -> Linear:
        x = np.vstack([*full.treatment_terms, people.columns[: people.adjusted], *further])
        layout = Layout(x, full.z, [slice(0, len(people))], additive_penalty=MARKER_RIDGE)
        return people.outcome.main_effects(layout, people)

    plain = fit()
    return fit(people.learned.shared) if people.learned else plain, plain


def _terms(
    fitted: Fitted, layout: Layout, treatment: str, tested: str
) -> Iterator[tuple[str, Floats, bool, Notice | None]]:
    unit = np.eye(layout.size)
    for at in range(len(fitted.full.treatment_terms)):
        yield treatment, unit[at], True, None
    for name, own, additive, reason in fitted.question.variable.terms(fitted, tested):
        gradient = (
            np.zeros(layout.size) if additive is None else unit[layout.additive_place][additive]
        )
        yield name, gradient if own is None else own @ unit[layout.place(0)], False, reason


def _covariates(fitted: Fitted, layout: Layout) -> Iterator[tuple[str, Floats, bool, None]]:
    people, unit, first = fitted.people, np.eye(layout.size), len(fitted.full.treatment_terms)
    for at, (name, scale) in enumerate(
        zip(people.names[: people.adjusted], people.scales, strict=False)
    ):
        column = people.columns[at]
        if np.isfinite(scale):
            is_indicator = bool(
                np.isclose(np.ptp(column) * scale, 1) and len(np.unique(column)) == 2
            )
            yield name, unit[first + at] / scale, is_indicator, None
    strata = range(first + people.adjusted, len(layout.x))
    for at, name in zip(strata, fitted.design.names.strata[1:], strict=False):
        yield f"stratum = {name}", unit[at], True, None
