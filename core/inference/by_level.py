"""What the test itself shows, by person: each level's figures, and each marker's of a panel.

`core.intervals.by_level` defines the figures. Here they standardise the outcome's model.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from core import tables
from core.design import Design, Panel
from core.diagnostics.positivity import FEW_RESULTS
from core.diagnostics.results import COMMON_FAILURE_RATE
from core.estimate import MarkerEffect
from core.inference.full_data import SIGNS, Adjustment, Linearised
from core.inference.reporting import as_effect, as_risk_difference, differences
from core.inference.two_phase import Fitted
from core.intervals.by_level import LevelEffects, as_contrast, if_supported, too_thin
from core.intervals.effects import EDGE, Effect, as_ratio
from core.models.completion import Completion
from core.models.glm import Part
from core.notices import Listing, Notice
from core.outcomes.hazards import HazardRatios
from core.tables import ARMS, Floats
from core.variables.collinear import collinear_markers
from core.variables.panel import term_places
from core.variables.predictor import Prediction


def by_level(
    design: Design, fitted: Fitted, adjustment: Adjustment, hazards: HazardRatios | None
) -> list[LevelEffects]:
    full, back, found = fitted.full, differences(fitted.people), []
    levels = list(_levels(design, fitted))
    for level, (name, reason) in enumerate(levels):
        if reason:
            found.append(LevelEffects(name, reason=reason))
            continue
        own = full.effect_at(level, adjustment)
        entry = LevelEffects(name, as_effect(fitted.assess(own), design, back), reason=levels[0][1])
        if level and not entry.reason:
            interaction = fitted.assess(own - full.effect_at(0, adjustment))
            risk, first, relative = full.risk_at(level), full.risk_at(0), None
            if not fitted.people.continuous and min(risk.value, first.value) > EDGE:
                relative = as_effect(fitted.assess(risk.log() - first.log()), design, as_ratio)
            by_arm = _people_by_arm(fitted, level)
            risks, shares = np.array([first.value, risk.value]), by_arm.sum(axis=1)
            entry = replace(
                entry,
                interaction=as_effect(interaction, design, float if back is float else as_contrast),
                z_effect=_z_effect(design, fitted, risk - first, risks, shares),
                z_risk_ratio=relative,
            )
            if hazards:
                entry = _with_hazard_ratio(entry, design, fitted, hazards, level, levels[0][0])
            entry = if_supported(entry, _share_lacking(fitted, by_arm))
            panel = fitted.results.panel
            if panel and (reason := _collinear(panel, fitted).get(panel.focus)):
                entry = LevelEffects(name, entry.effect, entry.interaction, reason=reason)
        found.append(entry)
    return found


def _with_hazard_ratio(
    entry: LevelEffects,
    design: Design,
    fitted: Fitted,
    hazards: HazardRatios,
    level: int,
    first: str | float,
) -> LevelEffects:
    """If no result at a level had the event, the ratio would be the prediction's alone."""
    results = fitted.results
    if results.levels or results.panel:
        z = results.z[results.panel.focus] if results.panel else results.z
        with_event = z[fitted.people.group[results.who] >= 2]
        for index, name in ((level, entry.level), (0, first)):
            if index not in with_event:
                return replace(entry, reason=Notice("part.no_event", level=name))
    hazard = as_effect(fitted.assess(hazards.of_level(level)), design, as_ratio)
    return replace(entry, z_hazard_ratio=hazard)


def _z_effect(
    design: Design, fitted: Fitted, figure: Linearised, risks: Floats, shares: Floats
) -> Effect:
    if fitted.people.continuous:
        return as_effect(fitted.assess(figure), design, float)
    return as_risk_difference(fitted.assess(figure), design, risks, shares)


def _people_by_arm(fitted: Fitted, level: int) -> Floats:
    """How many have the first level, and this one, in each arm of each stratum.

    Everyone counts for both of a measure's.
    """
    found = []
    for having in map(fitted.z.having, (0, level)):
        each = None if having is None else (fitted.z.mass * having).sum(axis=0)
        found.append(tables.by_arm(fitted.people.by_cell(each)).ravel())
    return np.array(found)


def _share_lacking(fitted: Fitted, by_arm: Floats) -> float:
    sizes = tables.by_arm(fitted.people.by_cell(fitted.people.weight)).ravel()
    return float(sizes @ (by_arm.min(axis=0) < 1) / sizes.sum())


def _levels(design: Design, fitted: Fitted) -> Iterator[tuple[str | float, Notice | None]]:
    """Each level that is reported, and why it can have no figures."""
    results, prediction = fitted.results, fitted.prediction
    group = fitted.people.group[results.who]
    if isinstance(prediction, Prediction) and prediction.shape:
        for value in prediction.shape.contrast.tolist():
            inside = results.z.min() <= value <= results.z.max()
            reason = too_thin("any", np.bincount(group, minlength=4).astype(np.float64))
            if not np.ptp(prediction.shape.contrast):
                reason = Notice("part.one_value")
            yield value, reason if inside else Notice("part.beyond_results")
        return
    names, z = design.names.levels, results.z
    if panel := results.panel:
        names, z = ((), z) if panel.focus is None else (panel.levels[panel.focus], z[panel.focus])
    for level, name in enumerate(names):
        counts = np.bincount(group[z == level], minlength=4).astype(np.float64)
        yield name, too_thin(name, counts) or _without_events(fitted, level, name)


def _without_events(fitted: Fitted, level: int, name: str) -> Notice | None:
    """A risk of 0 or 1 has no variance, so its interval would be a point."""
    people, having = fitted.people, fitted.z.having(level)
    assert having is not None
    by_group = people.by_cell((fitted.z.mass * having).sum(axis=0)).sum(axis=0)
    if people.continuous or by_group.min() >= 1:
        return None
    return Notice("part.one_outcome", level=name, arm=ARMS[int(by_group.argmin()) % 2])


def by_marker(design: Design, fitted: Fitted, levels: list[LevelEffects]) -> list[MarkerEffect]:
    """Each marker's last level against its first, the other markers staying as they are.

    `levels` are the focus's figures.
    """
    if (panel := fitted.results.panel) is None:
        return []
    people, found = fitted.people, []
    shares = _term_sums(fitted.z, fitted.correction.added_to(fitted.z).mass * people.weight)
    shares, collinear = shares / people.weight.sum(), _collinear(panel, fitted)
    cases = fitted.z.mass * (people.group >= 2)
    carriers = np.array([_term_sums(fitted.z, each) for each in (fitted.z.mass - cases, cases)])
    outcomes = np.bincount(people.group // 2, minlength=2)
    for marker, place in enumerate(term_places(panel)):
        z, names = fitted.results.z[marker], panel.levels[marker]
        counts = [int((z == level).sum()) for level in (0, len(names) - 1)]
        own = np.clip([1 - shares[place].sum(), shares[place.stop - 1]], 0, 1)
        entry = MarkerEffect(panel.names[marker], float(own[1]), counts[1], int(np.isnan(z).sum()))
        by_outcome = outcomes - carriers[:, place].sum(axis=1), carriers[:, place.stop - 1]
        fewest, effect, reason = np.min(by_outcome, axis=1), None, collinear.get(marker)
        if min(counts) < FEW_RESULTS:
            level = names[0 if counts[0] < counts[1] else -1]
            reason = Notice("part.thin_marker", level=level, results=min(counts), least=FEW_RESULTS)
        elif fewest.min() < 1 and not people.continuous:
            reason = Notice("part.one_outcome_marker", level=names[-int(fewest.argmin())])
        elif marker == panel.focus:
            effect, reason = levels[-1].z_effect, levels[-1].reason
        elif not reason:
            effect = _marker_effect(design, fitted, place, own)
        found.append(replace(entry, z_effect=effect, reason=reason))
    return found


def _collinear(panel: Panel, fitted: Fitted) -> dict[int | None, Notice]:
    """With the treatment as one more marker, after the last."""
    both = Panel((*panel.names, "treatment"), (*panel.levels, ARMS))
    treated = fitted.people.treated[fitted.results.who]
    return collinear_markers(both, np.vstack([fitted.results.z, treated]))


def _term_sums(z: Completion, mass: Floats) -> Floats:
    assert z.markers is not None
    return np.asarray(np.r_[z.markers.sums(mass), z.collect(mass, slice(None))[1:].sum(axis=1)])


def _marker_effect(design: Design, fitted: Fitted, place: slice, shares: Floats) -> Effect:
    full, parts = fitted.full, []
    for sign, row in zip(SIGNS, np.eye(place.stop - place.start + 1)[[-1, 0], 1:], strict=True):
        z = _with_marker(full.z, place, row)
        parts.append(Part(sign, full.outcome.mean(None, z), None, z))
    figure, mass = full.standardised(parts), full.outcome.mass
    # The two risks only shape the interval, so the commoner level's can do without its correction.
    common = int(shares.argmax())
    risk = float(np.vdot(mass, parts[1 - common].mean) / mass.sum())
    return _z_effect(design, fitted, figure, risk + (np.arange(2) - common) * figure.value, shares)


def _with_marker(z: Completion, place: slice, row: Floats) -> Completion:
    assert z.markers is not None
    return replace(z, markers=replace(z.markers, fixed=(place, row)))


def marker_doubts(fitted: Fitted) -> Iterator[Notice]:
    """Markers that decide treatment, or that often failed: no result corrects their prediction."""
    if panel := fitted.results.panel:
        if reason := _collinear(panel, fitted).get(len(panel.names)):
            yield Notice("separation.markers", markers=reason.facts["markers"])
        often = np.isnan(fitted.results.z).mean(axis=1) >= COMMON_FAILURE_RATE
        if often.any():
            yield Notice(
                "many_failures.markers", markers=Listing(np.array(panel.names)[often].tolist())
            )


def marker_remarks(fitted: Fitted) -> Iterator[Notice]:
    if panel := fitted.results.panel:
        if (never := ~(fitted.results.z > 0).any(axis=1)).any():
            yield Notice(
                "unseen_level.markers", markers=Listing(np.array(panel.names)[never].tolist())
            )
        yield Notice("one_at_a_time", markers=len(panel.names))
