"""A sample drawn elsewhere, as it is stored: its design's columns, and the arrays of a wave 0."""

import numpy as np
from pydantic import Field

from core.sampling.elsewhere import Elsewhere
from core.tables import Ints, gather
from service.fields import Name, Request
from service.storage import blocks

OWNER = blocks.of_wave(0)


class DrawnElsewhere(Request):
    """The design by which the results that came with the roster were drawn."""

    drawn_within_column: list[Name] = Field([], max_length=20)
    probability_column: Name | None = None


def packed(sample: Elsewhere, rows: Ints) -> blocks.Packed:
    """`rows` has each of the study's people's place in the sample's arrays, or −1."""
    return {name: blocks.pack(name, gather(each, rows, 0)) for name, each in vars(sample).items()}


def unpacked(arrays: blocks.Packed, size: int) -> Elsewhere:
    """Over the `size` people of the study's index. Without arrays, nobody was drawn."""
    drawn, probability = (
        blocks.unpack(n, arrays.get(n, []), size) for n in ("drawn", "probability")
    )
    return Elsewhere(drawn.astype(np.bool_), probability)
