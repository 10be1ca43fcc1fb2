import json
import os
import re
import signal
import subprocess
import sys
from urllib.request import ProxyHandler, build_opener

import psutil
import pytest

from streamdae.demo import story
from tests.support.service import streamdae
from tests.support.waiting import DEADLINE, wait_until

DEMO = [sys.executable, "-m", "streamdae", "demo"]


@pytest.fixture
def surroundings(tmp_path):
    """For a process whose files all land in one empty folder, and whose browser notes its address."""
    home, browser = tmp_path / "home", tmp_path / "browser"
    home.mkdir()
    browser.write_text(f'#!/bin/sh\necho "$1" > "{tmp_path}/opened"\n')
    browser.chmod(0o755)
    variables = {"HOME": str(home), "TMPDIR": str(home), "BROWSER": str(browser)}
    return {"cwd": home, "env": os.environ | variables, "text": True}


@pytest.fixture
def own_signal_handlers():
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    yield
    for number, handler in handlers.items():
        signal.signal(number, handler)


def test_once_tells_the_whole_story_and_leaves_nothing(surroundings, tmp_path):
    done = subprocess.run([*DEMO, "--once"], capture_output=True, timeout=2 * DEADLINE, **surroundings)

    assert (done.returncode, done.stderr) == (0, "")
    story_line = (
        r"h1 = 0\.7\d+·q1.*h2 = 1\.[45]\d+·q2.*fault raised: h1 reads [\d.]+ m high"
        r".*repaired.*fault cleared.*foul.*drift raised: [^\n]*[hq]2"
    )
    assert re.search(story_line, done.stdout, re.DOTALL)
    assert not list(surroundings["cwd"].iterdir())
    assert not (tmp_path / "opened").exists()


def test_watching_opens_the_page_listens_on_loopback_and_stops_on_ctrl_c(surroundings, tmp_path):
    opened = tmp_path / "opened"
    with subprocess.Popen(DEMO, stdout=subprocess.PIPE, stderr=subprocess.PIPE, **surroundings) as demo:
        try:
            url = wait_until(lambda: opened.exists() and opened.read_text().strip(), "the browser")
            fetch = build_opener(ProxyHandler({})).open
            wait_until(lambda: json.load(fetch(f"{url}/page/unit?name=two-tank"))["state"]["rows"])
            sockets = psutil.Process(demo.pid).net_connections()
            demo.send_signal(signal.SIGINT)
            printed, errors = demo.communicate(timeout=DEADLINE)
        finally:
            demo.kill()

    assert (demo.returncode, errors) == (0, "")
    assert url in printed
    assert [each.laddr.ip for each in sockets if each.status == psutil.CONN_LISTEN] == ["127.0.0.1"] * 2
    assert not list(surroundings["cwd"].iterdir())


@pytest.mark.usefixtures("own_signal_handlers")
def test_a_story_that_does_not_happen_is_a_failure(monkeypatch):
    learning, bias, *_ = story.ACTS
    monkeypatch.setattr(story, "ACTS", (learning, bias._replace(outcome="fault raised on q")))

    result = streamdae("demo", "--once")

    assert result.exit_code == 1
    assert "expected 'fault raised on q', but heard: fault raised on h1" in result.stderr


def test_without_the_extra_it_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "amqtt", None)

    result = streamdae("demo", "--once")

    assert result.exit_code == 1
    assert "pip install '.[demo]'" in result.stderr
