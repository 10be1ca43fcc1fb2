"""The usual monitors, for comparison. Each takes a history and some runs, and flags the runs' rows.

Their limits are the 99th percentile over five held-out contiguous blocks of the history.
"""

from functools import partial

import numpy as np
from river import anomaly, preprocessing

from streamdae.identification.covariance import stacked

FOLDS, QUANTILE, VARIANCE_KEPT = 5, 0.99, 0.9


def flags(fit, history, runs):
    """`fit(rows)` gives a function from rows to statistics, one column for each."""
    blocks = np.array_split(np.arange(len(history)), FOLDS)
    held_out = np.vstack([fit(np.delete(history, block, axis=0))(history[block]) for block in blocks])
    limits, score = np.quantile(held_out, QUANTILE, axis=0), fit(history)
    return [(score(run) > limits).any(axis=1) for run in runs]


def fit_pca(rows):
    mean, spread = rows.mean(axis=0), rows.std(axis=0)
    spread[spread < 1e-9] = 1
    _, sizes, directions = np.linalg.svd((rows - mean) / spread, full_matrices=False)
    variances = sizes**2 / len(rows)
    kept = int(np.searchsorted(np.cumsum(variances) / variances.sum(), VARIANCE_KEPT)) + 1

    def t2_and_q(run):
        scaled = (run - mean) / spread
        scores = scaled @ directions[:kept].T
        left = scaled - scores @ directions[:kept]
        return np.column_stack(((scores**2 / variances[:kept]).sum(axis=1), (left**2).sum(axis=1)))

    return t2_and_q


def fit_trees(rows):
    model = preprocessing.MinMaxScaler() | anomaly.HalfSpaceTrees(seed=0)
    for row in rows.tolist():
        model.learn_one(dict(enumerate(row)))
    return lambda run: np.array([[model.score_one(dict(enumerate(row)))] for row in run.tolist()])


def dynamic_pca(history, runs, length=3):
    found = pca(stacked(history, length), [stacked(run, length) for run in runs])
    return [np.pad(run, (length - 1, 0)) for run in found]


pca = partial(flags, fit_pca)
half_space_trees = partial(flags, fit_trees)
