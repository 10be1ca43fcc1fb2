"""Rows or their lagged covariance in, model out. docs/method.md gives the mathematics."""

from streamdae.identification.model import Model
from streamdae.identification.pipeline import identify, identify_covariance
from streamdae.identification.screening import Screening, screen

__all__ = ["Model", "Screening", "identify", "identify_covariance", "screen"]
