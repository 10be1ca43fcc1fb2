import numpy as np
import pytest

from streamdae import DataError, Monitor
from streamdae.simulation import two_tank
from tests.support.tanks import H1, PLANT, Q2, biased, fitted, story


@pytest.mark.parametrize(("acknowledged", "afterwards"), [(True, "normal"), (False, "returned")])
def test_an_alarm_that_nobody_saw_waits_to_be_acknowledged(acknowledged, afterwards):
    monitor, rows = fitted(), biased(H1, 3, 800, slice(200, 500))
    monitor.update_many(rows[:400])
    assert monitor.alarms["fault"].state == "unacknowledged"
    if acknowledged:
        assert [event.state for event in monitor.acknowledge()] == ["acknowledged"]
    steps = monitor.update_many(rows[400:])
    assert steps.fault[0]
    assert monitor.alarms["fault"].state == afterwards
    monitor.acknowledge("fault")
    assert monitor.alarms["fault"].state == "normal"


@pytest.mark.parametrize(("end", "action"), [(None, "raised"), (450, "cleared")])
def test_a_shelved_alarm_is_silent_until_its_expiry(end, action):
    monitor, rows = fitted(), biased(H1, 3, 800, slice(200, end))
    monitor.update_many(rows[:400])
    monitor.shelve("fault", 200)
    steps = monitor.update_many(rows[400:])
    assert not steps.fault[:199].any()
    assert (steps.events[0].row, steps.events[0].action) == (599, action)
    assert steps.fault[-1] == (end is None)


def test_an_excluded_tag_is_estimated_and_the_others_stay_guarded():
    monitor, rows = fitted(), biased(H1, 10, 7000)
    rows[6500:6700, Q2] += 3 * PLANT.noise[Q2]
    monitor.update_many(rows[:400])
    assert story(monitor.exclude("h1")) == [("fault", "cleared")]
    steps = monitor.update_many(rows[400:6900])
    assert story(steps.events) == [("fault", "raised"), ("fault", "cleared")]
    assert steps.events[-1].suspects[0].tag == "q2"
    assert abs(steps.reconciled[:, H1].mean()) < 0.05
    assert monitor.excluded == ("h1",)


def test_an_included_tag_is_guarded_again():
    monitor, rows = fitted(), biased(H1, 10, 6000, slice(5900, None))
    monitor.exclude("h1")
    monitor.update_many(rows[:5000])
    monitor.include("h1")
    monitor.update_many(rows[5000:])
    assert monitor.suspects[0].tag == "h1"


@pytest.mark.parametrize("rows_in_alarm", [100, 5000])
@pytest.mark.parametrize("rows", [biased(H1, 5, 9000, slice(None)), two_tank(r1=1.5).sample(9000, 2)])
def test_accept_makes_the_present_plant_the_baseline(rows, rows_in_alarm):
    monitor = fitted()
    old = monitor.baseline
    assert monitor.update_many(rows[:rows_in_alarm]).fault[-1]
    assert story(monitor.accept()) == [("fault", "cleared")]
    steps = monitor.update_many(rows[rows_in_alarm:])
    assert steps.events == []
    assert np.isfinite(steps.score[400:]).all()
    assert monitor.baseline is not old
    assert monitor.baseline.n_rows >= 1990
    assert monitor.alarms["fault"].state == "normal"
    assert monitor.update_many(PLANT.sample(300, 3)).fault[-1]


def test_accept_ends_drift():
    monitor, rows = fitted(), two_tank(r1=0.9).sample(10_000, 4)
    assert monitor.update_many(rows[:5000]).drift[-1]
    assert story(monitor.accept()) == [("drift", "cleared")]
    assert monitor.update_many(rows[5000:]).events == []


@pytest.mark.parametrize(
    ("action", "cause"),
    [
        (lambda monitor: monitor.exclude("h3"), "no tag 'h3'"),
        (lambda monitor: monitor.acknowledge("noise"), "no 'noise' alarm"),
        (lambda monitor: monitor.shelve("fault", 0), "1 or more"),
        (lambda monitor: monitor.accept(), "warming up"),
    ],
)
def test_a_wrong_action_names_its_cause(action, cause):
    with pytest.raises(DataError, match=cause):
        action(Monitor(PLANT.names))
