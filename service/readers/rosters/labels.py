"""A roster's columns that only tell which people belong together, such as a family's id."""

from collections.abc import Sequence
from hashlib import blake2b

import numpy as np

from core.cohort.columns import Covariate
from core.tables import Floats
from service.errors import Fault, InvalidInput
from service.readers.values import ROUNDED_ID, identifier, is_rounded, plain


class LabelColumn:
    """Each label becomes a hash, which a float holds exactly and a later roster gives again."""

    def __init__(self, name: str, missing: frozenset[str]) -> None:
        self.name, self._missing = name, missing
        self._codes: list[Floats] = [np.zeros(0)]

    def take(self, cells: Sequence[str]) -> None:
        codes = {cell: self._code(identifier(cell)) for cell in set(cells)}
        self._codes.append(np.array([codes[cell] for cell in cells]))

    def finish(self, rows: Sequence[int], file_marks: frozenset[str]) -> Covariate:
        return Covariate(self.name, "adjust", "category", np.concatenate(self._codes))

    def _code(self, label: str) -> float:
        if is_rounded(label):
            raise InvalidInput.listing([Fault(ROUNDED_ID, column=self.name)])
        if (key := plain(label)) in self._missing:
            return np.nan
        return float(int.from_bytes(blake2b(key.encode(errors="replace"), digest_size=6).digest()))


def combined(columns: Sequence[Covariate]) -> Covariate:
    """Numbered from 0. A missing value is one more label."""
    labels = np.nan_to_num([each.values for each in columns], nan=-1)
    codes = np.unique(labels, axis=1, return_inverse=True)[1]
    return Covariate("", "adjust", "category", codes.ravel().astype(np.float64))
