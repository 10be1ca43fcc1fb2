import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.waiting import DEADLINE

EXAMPLES = sorted(Path(__file__).parents[1].glob("examples/*.py"))
# What each must print, beyond anything at all.
FINDINGS = {
    "export_to_report": r"row 54\d\d .* fault raised: LT-101",
    "primed_unit": r"After 0 live rows the unit is watching.*\n.*At row [56]\d, fault raised: h2",
}


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.stem)
def test_the_example_runs_outside_the_checkout(example, tmp_path):
    done = subprocess.run(
        [sys.executable, example], cwd=tmp_path, capture_output=True, text=True, timeout=3 * DEADLINE
    )

    assert done.returncode == 0, done.stderr
    assert re.search(FINDINGS.get(example.stem, r"\S"), done.stdout)
