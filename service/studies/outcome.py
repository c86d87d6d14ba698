"""An outcome that is not a plain yes or no, or a roster with weights. It is stored as JSON."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from core.tables import Floats, Ints, Notice
from service.fields import Count, Request

# The arrays that a study of people may keep beside its covariates.
Extra = Literal["outcome", "weight", "censoring"]
_Finite = Annotated[float, Field(allow_inf_nan=False)]
_Heading = Annotated[str, Field(max_length=1000)]

# A weight is extreme at this many times its group's mean.
EXTREME = 20


class Outcome(Request):
    type: Literal["binary", "continuous", "time"] = "binary"
    column: _Heading | None = Field(None, description="The quantity's, or the time's.")
    cut: _Finite | None = Field(None, description="For a quantity, y = 1 above this.")
    horizon: _Finite | None = None
    usable_horizon: _Finite | None = Field(
        None, description="The horizon, or an earlier one that enough people are followed to."
    )
    censored: Count = Field(0, description="People whose follow-up ended before the horizon.")
    weight_column: _Heading | None = None

    def doubts(self) -> Iterator[Notice]:
        if self.horizon is not None and self.usable_horizon != self.horizon:
            yield Notice(
                "few_followed",
                f"Few people in one arm are followed to {self.horizon:g}, so they stand for many. "
                f"A horizon of {self.usable_horizon:g} is better supported.",
            )

    def remarks(self) -> Iterator[Notice]:
        if self.type == "time":
            yield Notice(
                "competing_events",
                "Competing events are not modelled. If one such as death ends follow-up, this is "
                "the risk in a world without it.",
            )


def weight_notices(
    cells: Ints, extras: Mapping[Extra, Floats], horizon: float | None
) -> Iterator[Notice]:
    weight = combined(extras, len(cells))
    means = np.bincount(cells % 4, weight) / np.maximum(np.bincount(cells % 4), 1)
    if (most := float((weight / means[cells % 4]).max())) > EXTREME:
        cure = "Check the weights, or cap them."
        if horizon is not None and "censoring" in extras:
            # Censoring at a steady rate makes a weight's logarithm grow in step with time.
            logarithm = float(np.log(extras["censoring"].max()))
            earlier = horizon * min(np.log(EXTREME / 2) / max(logarithm, 1e-9), 0.75)
            cure = f"Try a horizon of about {earlier:.2g}, or adjust for fewer columns."
        yield Notice(
            "extreme_weights",
            f"One person weighs {most:,.0f} times as much as is usual in their group, so a few may "
            f"decide the estimate. {cure}",
        )


def combined(extras: Mapping[Extra, Floats], size: int) -> Floats:
    return np.ones(size) * extras.get("weight", 1.0) * extras.get("censoring", 1.0)
