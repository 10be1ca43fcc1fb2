"""From rows, or from their lagged covariance, to a model."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from streamdae.arrays import FloatArray, IntArray, as_rows, checked_names, column_names
from streamdae.errors import DataError
from streamdae.identification import notes
from streamdae.identification.algebraic import (
    Relations,
    relations_at_noise_level,
    relations_with_white_residuals,
)
from streamdae.identification.columns import noise_bounds, sort_columns, tag_variances
from streamdae.identification.covariance import LaggedCovariance
from streamdae.identification.model import ExactPart, Model, Verdict
from streamdae.identification.screening import Screening, screen
from streamdae.identification.stages import run_stages


def identify(data: Any, names: Sequence[str] | None = None, lags: int | None = None) -> Model:
    """Learn the noise levels, structure and constraints of the plant behind `data`."""
    tags = column_names(data) if names is None else checked_names(names)
    rows = as_rows(data, tags)
    tags = tags or checked_names(f"z{number + 1}" for number in range(rows.shape[1]))
    rows, screening = screen(rows, tags, lags)
    return identify_covariance(LaggedCovariance.of(rows[:, screening.tags], screening.length), screening)


def identify_covariance(
    covariance: LaggedCovariance, screening: Screening, start: Model | None = None
) -> Model:
    """The three stages, from the covariance of the columns `screening.tags`."""
    if covariance.count <= len(covariance.mean) + 1:
        raise DataError(f"too few complete rows: more than {len(covariance.mean) + 1} are needed")
    names, tags = screening.names, np.array(screening.tags)
    columns = sort_columns(covariance)
    used = columns.independent
    variances = np.zeros(len(tags))
    if len(used):
        variances[used], related = noise_bounds(covariance.of_tags(used))
        used = used[related]
    errors = variances.copy()
    verdict: Verdict = "none"
    part, spectra, said = None, (), []
    counts: Any = (None,) * 4
    relations = Relations.none(len(used))
    if len(used) > 1:
        own, bounds = covariance.of_tags(used), variances[used]
        previous = start.exact_part if start else None
        warm = previous.noise_variances if previous and previous.tags == tuple(tags[used]) else None
        attempt = run_stages(own, bounds, warm)
        spectra = attempt.spectra
        if attempt.doubt is None:
            fit, structure = attempt.fit, attempt.structure
            spread = fit.variance_covariance(bounds)
            variances[used], errors[used] = fit.variances, np.sqrt(spread.diagonal())
            relations = relations_at_noise_level(own, fit.variances, structure.n_algebraic, spread)
            part = ExactPart(tuple(tags[used].tolist()), fit.variances, fit.n_constraints, structure, own)
            verdict = "exact"
            counts = (
                structure.n_algebraic + len(columns.computed),
                structure.n_outputs - structure.n_algebraic,
                structure.order,
                len(used) - structure.n_outputs,
            )
        else:
            verdict = "approximate"
            relations, _ = relations_with_white_residuals(own, bounds)
            counts = (len(relations.kernel) + len(columns.computed), None, None, None)
            said.append(notes.on_doubt(attempt, [names[tag] for tag in tags[used]]))
    relations = relations.placed(used, len(tags)).with_computed(columns, tag_variances(covariance))

    def by_name(values: FloatArray) -> FloatArray:
        result = np.full(len(names), np.nan)
        result[tags] = values
        return result

    kept: IntArray = tags[np.union1d(used, np.flatnonzero(relations.kernel.any(axis=0)))]
    return Model(
        names,
        verdict,
        (*said, *notes.on_rows(screening)),
        covariance.length,
        covariance.count + covariance.length - 1,
        by_name(covariance.mean[: len(tags)]),
        by_name(np.sqrt(tag_variances(covariance))),
        by_name(variances),
        by_name(errors),
        *counts,
        tuple(sorted(set(range(len(names))) - set(kept.tolist()))),
        tuple(tags[columns.computed].tolist()),
        relations.placed(tags, len(names)),
        spectra,
        part,
    )
