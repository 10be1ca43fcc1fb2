"""Readings in, rows out."""

from streamdae_connectors.align.aligner import Aligner
from streamdae_connectors.align.settings import GridSettings

__all__ = ["Aligner", "GridSettings"]
