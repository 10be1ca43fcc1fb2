"""Readings in, rows out."""

from streamdae_connectors.align.aligner import Aligner
from streamdae_connectors.align.settings import DEFAULT_LATENESS, GridSettings

__all__ = ["DEFAULT_LATENESS", "Aligner", "GridSettings"]
