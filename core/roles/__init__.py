"""What the tested variable is to the effect. Each role has a few steps of the pipeline its own."""

from core.design import Role
from core.inference.analysis import Analysis
from core.roles.exposure import ExposureAnalysis
from core.roles.outcome import OutcomeAnalysis

ANALYSES: dict[Role, type[Analysis]] = {
    "confounder": Analysis,
    "exposure": ExposureAnalysis,
    "outcome": OutcomeAnalysis,
}
