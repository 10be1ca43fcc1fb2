"""Runs the three stages, and judges whether the evidence supports the paper's model."""

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from streamdae.arrays import FloatArray
from streamdae.identification.covariance import LaggedCovariance
from streamdae.identification.dynamic import Spectrum, Structure, spectra_of, structure_of
from streamdae.identification.noise import NoiseFit, estimate_noise
from streamdae.identification.rank import noise_edge

# The weakest signal must stand this many times further above one than noise can.
_CLEAR_GAP = 1.25


class Doubt(Enum):
    """Why the paper's model was not accepted."""

    NO_CONSTRAINT = auto()
    LOOSE_TAGS = auto()
    NO_GAP = auto()
    OFF_THE_LINE = auto()
    UNIDENTIFIABLE = auto()


@dataclass(frozen=True, eq=False)
class Attempt:
    doubt: Doubt | None
    fit: NoiseFit | None = None
    spectra: tuple[Spectrum, ...] = ()
    structure: Structure | None = None


def run_stages(covariance: LaggedCovariance, bounds: FloatArray, start: FloatArray | None = None) -> Attempt:
    """`start` holds noise variances that were right for these tags before."""
    if start is not None:
        attempt = _judge(covariance, estimate_noise(covariance, bounds, start))
        if attempt.doubt is None:
            return attempt
    return _judge(covariance, estimate_noise(covariance, bounds))


def _judge(covariance: LaggedCovariance, fit: NoiseFit | None) -> Attempt:
    if fit is None:
        return Attempt(Doubt.NO_CONSTRAINT)
    spectra = spectra_of(covariance, fit)
    structure = structure_of(spectra, covariance.n_tags)
    n_constraints = fit.n_constraints
    edge = noise_edge(n_constraints, fit.length, fit.count)
    doubt = None
    if not np.all(fit.takes_part()):
        doubt = Doubt.LOOSE_TAGS
    elif fit.values[n_constraints] - 1 < _CLEAR_GAP * (edge - 1):
        doubt = Doubt.NO_GAP
    elif structure is None:
        doubt = Doubt.OFF_THE_LINE
    elif n_constraints * (n_constraints + 1) <= 2 * covariance.n_tags or (
        structure.order == 0 and not fit.is_identifiable()
    ):
        doubt = Doubt.UNIDENTIFIABLE
    return Attempt(doubt, fit, spectra, structure)
