"""Historian exports, spreadsheets and logs, read as rows or as readings."""

from streamdae_connectors.files.limits import FileError
from streamdae_connectors.files.quality import Quality
from streamdae_connectors.files.reader import open_table, read_readings
from streamdae_connectors.files.settings import FileSettings
from streamdae_connectors.files.table import Chunk, Table

__all__ = ["Chunk", "FileError", "FileSettings", "Quality", "Table", "open_table", "read_readings"]
