import re

import numpy as np
import pytest

from benchmarks import plants
from benchmarks.identification import coefficients_covered
from benchmarks.plants import PAPER_ROWS
from streamdae import DataError, identify
from streamdae.simulation import two_tank

TANKS = two_tank()


@pytest.fixture(scope="module")
def model():
    return identify(TANKS.sample(PAPER_ROWS, 0), TANKS.names)


def test_equations_read_as_an_engineer_would_write_them():
    rows = TANKS.sample(PAPER_ROWS, 0) * [1, 1, -1, 1, 1] + [0, 0, 0, 0, -20]
    first, second = map(str, identify(rows, TANKS.names).equations())
    assert re.fullmatch(r"h1 = 0\.7[45]\d·q1", first)
    assert re.fullmatch(r"h2 = -1\.(49|50|51)·q2 - 20\.0\d+", second)


def test_dependent_tags_can_be_chosen_by_name_or_position(model):
    by_name = model.equations(["q2", "q1"])
    assert [equation.dependent for equation in by_name] == ["q2", "q1"]
    assert by_name[1].coefficients["h1"] == pytest.approx(1 / 0.75, rel=0.02)
    assert by_name == model.equations([2, 1])


@pytest.mark.parametrize(
    ("dependent", "message"),
    [
        (["h1", "q1"], "cannot be solved.*works: h1, h2"),
        (["q", "h2"], "cannot be solved"),
        (["h1"], "needs 2 dependent"),
        (["h1", "h1"], "twice"),
        (["h1", "h9"], "no tag 'h9'"),
    ],
)
def test_a_bad_choice_of_dependent_tags_is_refused(model, dependent, message):
    with pytest.raises(DataError, match=message):
        model.equations(dependent)


@pytest.mark.parametrize("process_noise", [0, 1])
def test_intervals_cover_the_truth_about_95_times_in_100(process_noise):
    slopes, offsets = [], []
    for seed in range(100):
        rows = plants.with_process_noise(TANKS, 2000, seed, process_noise) + np.array([5, 4, 2, 3, 3])
        found = identify(rows, TANKS.names, lags=5)
        slopes += coefficients_covered(found, TANKS)
        offsets += [e.offset_interval[0] < 0 < e.offset_interval[1] for e in found.equations()]
    assert 0.90 <= np.mean(slopes) <= 0.98
    assert 0.90 <= np.mean(offsets) <= 0.99
