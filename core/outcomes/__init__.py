"""The kinds of outcome, by the type that a roster gives. `protocol` says what each must do."""

from core.outcomes.binary import Binary
from core.outcomes.continuous import Continuous
from core.outcomes.protocol import OutcomeModel
from core.outcomes.survival import Survival

KINDS: dict[str, type[OutcomeModel]] = {
    "binary": Binary,
    "time": Binary,  # an event by the horizon, with weights for the censored
    "continuous": Continuous,
    "survival": Survival,
}
