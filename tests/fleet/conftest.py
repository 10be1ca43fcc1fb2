import subprocess
import sys

import pytest

from tests.support.broker import find_program
from tests.support.ray_sandbox import NoSandbox, in_sandbox, ray_environment, run_in_sandbox

LONGEST_TEST = 600


@pytest.fixture
def ray_env():
    """A test that asks for this is run again by itself, in a network namespace with loopback alone."""
    if in_sandbox():
        with ray_environment() as environment:
            yield environment
    else:
        yield None


@pytest.hookimpl(tryfirst=True)
def pytest_pyfunc_call(pyfuncitem):
    if "ray_env" not in pyfuncitem.fixturenames or in_sandbox():
        return None
    find_program("mosquitto")
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", pyfuncitem.nodeid]
    try:
        code, output = run_in_sandbox(
            command,
            LONGEST_TEST,
            cwd=pyfuncitem.config.rootpath,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
        )
    except NoSandbox as reason:
        pytest.skip(str(reason))
    if code or "1 passed" not in output:
        pytest.fail(output, pytrace=False)
    return True
