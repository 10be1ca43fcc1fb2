"""Bad files get a FileError that names the cause, and long ones do not fill memory."""

import gzip
import io
import tracemalloc
import zipfile
from contextlib import suppress

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from streamdae_connectors.files import FileError, open_table
from streamdae_connectors.files.limits import MAX_COLUMNS, MAX_LINE_LENGTH
from streamdae_connectors.limits import MAX_TAGS


def zipped(name, content="a,b\n1,2\n"):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, content)
    return buffer.getvalue()


BAD_FILES = {
    "it is empty": "\n \n",
    "no rows of numbers": "time,a,b\n",
    "no column of values": "time\n2026-03-10 09:00\n2026-03-10 09:01\n",
    "not text": bytes(range(256)) * 8,
    "compressed": gzip.compress(b"a,b\n1,2\n"),
    "old or password-protected Excel": b"\xd0\xcf\x11\xe0" + bytes(100),
    "archive, not an xlsx": zipped("export.csv"),
    "not an xlsx workbook, or it is damaged": zipped("[Content_Types].xml"),
    "unpacks to more than the limit": zipped("[Content_Types].xml", " " * 1_000_000),
    "not a Parquet file, or it is damaged": b"PAR1\x15\x04" + bytes(100),
    "one JSON list": '[{"a": 1}, {"a": 2}]',
    "line 1 is not a JSON object": '{\n"a": 1\n}\n',
    "nested deeper than the limit": '{"a":' * 40 + "1" + "}" * 40,
    "line 3 opens a quote": 'a,b\n1,2\n3,"4\n5,6\n7,8\n',
    "line 3 has 3 cells where 2 are expected": "a,b\n1,2\n3,4,5\n6,7\n",
    "3 names above 2 columns": "oil temp flow\n1 2\n3 4\n",
    "no readable time, such as 'week 1'": "time,a\nweek 1,1\nweek 2,2\n",
    "line 2 is longer than the limit": "a\n" + "1" * (MAX_LINE_LENGTH + 1),
    "limit is 5,000; if each line is a tag": "1," * MAX_COLUMNS + "1\n",
    "more than 2,000 tags": "time,tag,value\n" + "".join(f"2026-03-10,t{n},1\n" for n in range(MAX_TAGS + 1)),
}


@pytest.mark.parametrize("cause", BAD_FILES)
def test_the_error_names_the_file_and_the_cause(read, cause):
    with pytest.raises(FileError, match=rf"export\.csv: .*{cause}"):
        read(BAD_FILES[cause])


def test_paths_that_are_not_files(tmp_path):
    with pytest.raises(FileError, match="no such file"):
        open_table(tmp_path / "absent.csv")
    with pytest.raises(FileError, match="folder"):
        open_table(tmp_path)


CELLS = st.sampled_from(
    [
        *("time", "tag", "value", "quality", "_time", "_value", "_field", "a", "T", "Bad"),
        *("", "", " ", '"', "#", "{", "0", "1", "2", "-1.5", "1,5", "1,234", "1e308", "nan", "true", "192"),
        *("46091.5", "1773129600", "1773129601", "1e18", "2026-03-10 09:00", "2026-03-10 09:01"),
        *("0001-01-01", "9999-12-31 24:00", "01/02/03 04", "13/02/03", "09:00", "23:59+25"),
    ]
)
TABLES = st.builds(
    lambda rows, separator: "\n".join(map(separator.join, rows)),
    st.lists(st.lists(CELLS, max_size=5), max_size=8),
    st.sampled_from(",;\t "),
)


@settings(max_examples=300, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(TABLES | st.binary(max_size=60), st.sampled_from([None, "wide", "long", "paired"]), st.booleans())
@pytest.mark.filterwarnings("error")
def test_any_file_gives_a_table_or_a_file_error(read, content, layout, transpose):
    with suppress(FileError):
        table, rows = read(content, layout=layout, transpose=transpose)
        assert rows.values.shape == (len(table), len(set(table.names)))


def test_a_wide_file_is_never_held_whole(save, monkeypatch):
    monkeypatch.setattr("streamdae_connectors.files.spool._BYTES_KEPT_IN_MEMORY", 1)

    def peak(n_rows):
        path = save("a,b,c,d\n" + "1.5,2,3,4\n" * n_rows)
        tracemalloc.start()
        try:
            assert sum(len(chunk.values) for chunk in open_table(path).chunks()) == n_rows
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(40_000) < peak(10_000) + 30_000 * 4 * 8 / 2
