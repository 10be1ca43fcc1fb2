import numpy as np
import pytest

from streamdae_connectors.files import Chunk, FileSettings, open_table


@pytest.fixture
def save(tmp_path):
    def save(content, name="export.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.fixture
def read(save):
    """The table of a text, of bytes or of a path, and all its rows as one chunk."""

    def read(content, **settings):
        path = save(content) if isinstance(content, str | bytes) else content
        table = open_table(path, FileSettings(**settings))
        times, values, gaps = zip(*table.chunks(), strict=True)
        joined = None if times[0] is None else np.concatenate(times)
        return table, Chunk(joined, np.concatenate(values), np.concatenate(gaps))

    return read
