"""What is known of each person."""

from typing import Literal

# The arrays that a roster may have beside its covariates.
Extra = Literal["outcome", "weight", "censoring", "time", "cause"]
