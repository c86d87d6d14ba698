"""The analysis with a row for each person: covariates, proxies and measured confounders.

It is a two-phase design: everyone is in the first phase, and the tested are the second. `predictor`
is the imputation model for Z, and `completion` spreads the untested over its values. `full_data`
estimates as if that were the truth, with each figure's influence function. `two_phase` corrects the
estimate by augmented inverse-probability weighting. Its inclusion probabilities come from
`inclusion`, which replays the sample's `record` with the probabilities of `response`.

`cohort` has the array shapes, and `analysis` puts it all together. docs/method.md has the sources.

With everyone tested and no covariates, it agrees with `backdoor`'s example:

>>> import numpy as np
>>> from core.design import Design, Tests
>>> from core.cohort import columns, people as cohort
>>> from core.inference import analysis
>>> from core.sampling import record
>>> from core.tables import Cohort, Names
>>> table = np.array([[[270.0, 50], [80, 120], [30, 50], [20, 180]]])
>>> design = Design(Cohort(table.sum(axis=-1)), Names(("absent", "present")))
>>> group, z = np.divmod(np.repeat(np.arange(8), table.astype(int).ravel()), 2)
>>> order, everyone = np.argsort(np.array([0, 2, 1, 3])[group], kind='stable'), np.arange(800)
>>> no_columns = columns.Columns(np.zeros((0, 800)), [], [], 0)
>>> people = cohort.assemble(group[order], no_columns, design.cohort)
>>> no_waves = record.Record(800, [], [])
>>> testing = analysis.Testing(everyone, z[order], np.zeros(800, bool), no_waves, measured=False)
>>> found = analysis.Analysis(design, Tests.of(design, table), people, [], testing).estimate()
>>> round(found.effects.ate.estimate, 4)
0.1
"""
