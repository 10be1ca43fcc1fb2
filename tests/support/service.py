"""Running the service against a test's own broker, in this process or as `streamdae run`."""

import json
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

from typer.testing import CliRunner

from streamdae.cli.app import app
from streamdae.service.config import load_config
from streamdae.service.service import Service
from tests.support.stories import WARMUP
from tests.support.waiting import DEADLINE, wait_until

RIG = {"name": "rig", "topics": ["works/rig"], "period": 1.0, "warmup": WARMUP}
STATE, ALARMS, RESIDUALS, MODEL, COMMAND = (
    f"streamdae/rig/{leaf}" for leaf in ("state", "alarms", "residuals", "model", "command")
)


def _toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(key)} = {_toml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return json.dumps(str(value) if isinstance(value, Path) else value)


def write_config(folder, port, *units, broker=None, **top):
    """Each of `units` holds what differs from the unit `rig`. With none, there is just that one."""
    top = {"broker": {"port": port, **(broker or {})}, "http": {"port": 0}} | top
    # A loaded machine must not set off the silence alarm of a test that is about something else.
    top["units"] = [RIG | {"silence": 600} | unit for unit in units or [{}]]
    path = Path(folder, "plant.toml")
    path.parent.mkdir(exist_ok=True)
    path.write_text("".join(f"{key} = {_toml(value)}\n" for key, value in top.items()))
    return path


def streamdae(*arguments):
    """Run a command in this process."""
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


@contextmanager
def running(config_file, **options):
    """A service in this process, connected."""
    with Service(load_config(config_file), **options) as service:
        wait_until(lambda: service.totals().connected, service.problems)
        yield service


def await_rows(client, rows, unit="rig"):
    """The first state that counts this many rows. Their residuals and alarms have come before it."""
    return client.wait_for(f"streamdae/{unit}/state", lambda state: state["online"] and state["rows"] >= rows)


class Run:
    """`streamdae run` as a process. Its log is appended to a file beside the configuration."""

    def __init__(self, config_file, **options):
        self._log = Path(config_file).with_suffix(".log")
        with self._log.open("ab") as log:
            command = [sys.executable, "-m", "streamdae", "run", config_file]
            self.process = subprocess.Popen(command, stdout=log, stderr=log, **options)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()

    @property
    def log(self):
        return self._log.read_text()

    def kill(self):
        self.process.kill()
        self.wait()

    def terminate(self):
        self.process.terminate()
        return self.wait()

    def wait(self):
        return self.process.wait(DEADLINE)
