"""The kinds of test: how each one's results are read, kept and shown, and what `core` gets."""

from service.studies.assays.base import Assay
from service.studies.assays.levels import LevelAssay
from service.studies.assays.measure import MeasureAssay
from service.studies.assays.panel import PanelAssay
from service.studies.spec import StudySpec


def of(spec: StudySpec) -> Assay:
    if spec.panel:
        return PanelAssay(spec.panel)
    return MeasureAssay(spec.measure) if spec.measure else LevelAssay(spec)
