"""The estimate with a row for each person: one pipeline, for every kind of Z and of outcome.

It is a two-phase design: everyone is in the first phase, and the tested are the second. The
`question`'s tested variable predicts Z, and spreads the untested over its values. `full_data`
estimates as if that were the truth, with each figure's influence function. `two_phase` corrects
the estimate by augmented inverse-probability weighting, with the sample's inclusion probabilities.
`analysis` takes these steps. docs/method.md has the sources.

With everyone tested and no covariates, it agrees with `backdoor`'s example:

>>> import numpy as np
>>> from core import cells
>>> from core.cohort import columns, people
>>> from core.design import Design
>>> from core.inference.analysis import Analysis, Question, Sample
>>> from core.outcomes.binary import Binary
>>> from core.sampling.record import Record
>>> from core.tables import Cohort, Names
>>> from core.variables.levels import Levels
>>> table = np.array([[[270.0, 50], [80, 120], [30, 50], [20, 180]]])
>>> design = Design(Cohort(table.sum(axis=-1)), Names(("absent", "present")))
>>> cell, z = np.divmod(np.repeat(np.arange(8), table.astype(int).ravel()), 2)
>>> order = cells.in_order(cell)
>>> cell, z = cell[order], z[order]
>>> outcome = Binary(1.0 * cells.outcome_of(cell))
>>> cohort = people.assemble(cell, columns.model_columns([], cell), outcome, design.cohort)
>>> sample = Sample.of(cohort, Record(800, [], []), np.arange(800), z, np.zeros(800, bool))
>>> question = Question(cohort, Levels(design.names.levels), design)
>>> round(Analysis(question, sample).estimate().effects.ate.estimate, 4)
0.1
"""
