"""What clusters do to a variance: the sandwich of Liang and Zeger (1986), and its freedom.

With u a person's influence value, S a cluster's sum of them and G the number of clusters, the
variance is G / (G − 1) × Σ S², as in R's `survey`. It rests on few terms if the clusters are few or
unequal. So an interval goes by their effective number (Carter, Schnepel and Steigerwald 2017).
"""

import numpy as np
from scipy.linalg import orth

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


def leverage(cluster: Ints, treated: Floats, stratum: Ints, columns: Floats) -> float:
    """The share of Σ S² that least squares takes from the treatment's (Bell and McCaffrey 2002).

    It is a cluster's worth for each term that, like the treatment, is the same throughout a
    cluster: a half, if clusters were treated whole within pairs, and the pairs are the strata.
    """
    sizes = np.maximum(np.bincount(stratum), 1)
    *others, own = (x - (np.bincount(stratum, x) / sizes)[stratum] for x in (*columns, treated))
    basis = orth(np.column_stack([*others, 0 * own]))
    own -= basis @ (own @ basis)
    if (total := float(own @ own)) < 1e-9:
        return 0.0
    pairs, pair = np.unique(cluster * len(sizes) + stratum, return_inverse=True)
    taken = (np.bincount(pair, own) ** 2 / sizes[pairs % len(sizes)]).sum()
    for x in (*basis.T, own / np.sqrt(total)):
        taken += (np.bincount(cluster, own * x) ** 2).sum()
    return float(taken / total)


def freedom(clusters: float, leverage: float = 0.0) -> float:
    return max(min(clusters - CENTRED, clusters * (1 - min(leverage, 0.999))), 1)


def widening(clusters: float, leverage: float) -> float:
    """Of a variance, for what fitting takes beyond the one cluster that `sandwich` allows for."""
    if np.isinf(clusters):
        return 1.0
    return max(clusters - 1, CENTRED) / freedom(clusters, leverage)
