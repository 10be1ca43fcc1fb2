import io
import json
import zipfile

import pytest

from streamdae import Model, Monitor, StorageError
from tests.support.tanks import fitted


def with_document(content, **changes):
    result = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(result, "w") as new:
        for name in old.namelist():
            entry = old.read(name)
            new.writestr(name, json.dumps(json.loads(entry) | changes) if name.endswith(".json") else entry)
    return result.getvalue()


def flipped(content):
    middle = len(content) // 2
    return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda content: content[:-100], "damaged"),
        (lambda content: b"", "not a saved monitor"),
        (flipped, "damaged"),
        (lambda content: with_document(content, format=99), "upgrade streamdae"),
        (lambda content: with_document(content, value={"names": 3}), "damaged"),
    ],
)
def test_a_spoiled_file_is_refused_with_its_cause(spoil, cause):
    with pytest.raises(StorageError, match=cause):
        Monitor.from_bytes(spoil(fitted().to_bytes()))


def test_a_monitor_is_not_taken_for_a_model(tmp_path):
    fitted().save(tmp_path / "saved")
    with pytest.raises(StorageError, match="a saved monitor, not a model"):
        Model.load(tmp_path / "saved")


def test_saving_replaces_the_file_and_leaves_nothing_else(tmp_path):
    path = tmp_path / "rig.monitor"
    path.write_text("old")
    fitted().save(path)
    assert Monitor.load(path).to_bytes() == fitted().to_bytes()
    assert list(tmp_path.iterdir()) == [path]
