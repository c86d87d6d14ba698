"""What clusters do to a variance: the sandwich of Liang and Zeger (1986), and its freedom.

With u a person's influence value, S a cluster's sum of them and G the number of clusters, the
variance is G / (G − 1) × Σ S², as in R's `survey`. It rests on few terms if the clusters are few or
unequal. So an interval goes by their effective number (Carter, Schnepel and Steigerwald 2017).
"""

import numpy as np

from core.tables import Floats, Ints, ratio

# Centring takes about this many clusters' worth from Σ S²: one for each mean of a difference.
CENTRED = 2


def sandwich(cluster: Ints, own: Floats, independent: float) -> float:
    """`independent` is the variance without clusters, which takes the place of Σ u²."""
    sums, count = np.bincount(cluster, own), int(np.count_nonzero(np.bincount(cluster)))
    return max(independent + float(sums @ sums - own @ own), 0.0) * count / max(count - 1, 1)


def effective_number(cluster: Ints, own: Floats) -> float:
    """Kish's, of the clusters' expected variances under one correlation within them all."""
    apart, sums = np.bincount(cluster, own**2), np.bincount(cluster, own)
    together = np.bincount(cluster, np.abs(own)) ** 2 - apart
    correlation = np.clip(ratio(sums @ sums - apart.sum(), together.sum()), 0, 1)
    expected = np.asarray(apart + correlation * together, np.float64)
    shares = ratio(expected, expected.sum())
    return float(ratio(np.ones(()), shares @ shares, np.inf))


def freedom(clusters: float) -> float:
    return max(clusters - CENTRED, 1)


def widening(clusters: float) -> float:
    """Of a variance, for what centring takes beyond the one cluster that `sandwich` allows for."""
    return 1 + (CENTRED - 1) / freedom(clusters)
