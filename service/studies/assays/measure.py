"""A test that gives a number. The ledger keeps it as text, which may be a detection limit."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from core.cohort.columns import Covariate
from core.estimate import Estimate
from core.notices import Notice
from core.tables import Floats
from core.variables import measure as core_measure
from core.variables.protocol import TestedVariable
from service.readers.numbers import LARGEST, Style
from service.storage import measures
from service.storage.ledger import Entry, Reading
from service.storage.tables import FAILED
from service.studies.assays.base import Assay, LevelValue, ModelSize
from service.studies.calls import Interpreter
from service.studies.measure import Measure, limit_notices, read_measure, shown
from service.studies.suspects import suspect_notices


class MeasureAssay(Assay):
    def __init__(self, measure: Measure) -> None:
        self._measure = measure

    @property
    def listed(self) -> Sequence[str]:
        return (self._measure.name,)

    def read(self, interpreter: Interpreter, text: str, style: Style) -> Reading:
        return read_measure(self._measure, interpreter, text, style)

    def combined(self, parts: Sequence[Reading | None]) -> Reading:
        return parts[0] or Reading(FAILED)

    def value(self, reading: Reading) -> str | float | None:
        return shown(reading.measure) if reading.measure else None

    def restored(self, z: LevelValue) -> Reading:
        text = str(z)
        sign = text[0] if text[0] in "<>" else ""
        with suppress(ValueError):
            if abs(value := float(text.removeprefix(sign))) < LARGEST:
                return Reading(0, f"{sign}{value!r}")
        raise ValueError("it is neither a number nor a detection limit")

    def text(self, reading: Reading) -> str | float | None:
        return self.value(reading)

    def sheet(self, reading: Reading) -> Mapping[str | int, object]:
        modelled = self._measure.modelled(reading.measure) if reading.measure else None
        return {"z": self.text(reading), "z_modelled": modelled}

    def size(self, people: int) -> ModelSize:
        """Any measure may be fitted with a spline: by a change of settings, or to check it."""
        df = max(self._measure.df, core_measure.SPLINE_DF)
        values = core_measure.Measure(df).points + 1
        return ModelSize(values, max(self._measure.df - 1, 2), values * (df + 2) // 3)

    def modelled(self, results: Sequence[Reading]) -> tuple[TestedVariable, Floats]:
        measure = self._suited(results)
        z = np.array([measure.modelled(str(each.measure)) for each in results], dtype=np.float64)
        return core_measure.Measure(measure.df, measure.modelled_contrast, measure.log), z

    def described(self, results: Sequence[Reading]) -> list[Covariate]:
        measure = self._measure.model_copy(update={"log": False, "contrast": None})
        name = f"{measure.name}, {measure.unit}" if measure.unit else measure.name
        return [Covariate(name, "adjust", "number", MeasureAssay(measure).modelled(results)[1])]

    def doubts(self, entries: Iterable[Entry]) -> Iterator[Notice]:
        return suspect_notices(self._measure, measures.after({}, list(entries)))

    def reported(self, found: Estimate, results: Sequence[Reading]) -> Estimate:
        found = replace(found, by_level=self._suited(results).as_measured(found.by_level))
        return found.noting(remarks=limit_notices(each.measure for each in results))

    def _suited(self, results: Sequence[Reading]) -> Measure:
        return self._measure.suited_to(each.measure for each in results)
