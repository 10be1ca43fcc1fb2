import numpy as np
import pandas as pd
import pytest

from streamdae import Monitor
from streamdae.simulation import binary_inputs
from tests.support.tanks import H1, PLANT, Q2, biased, fitted, story


def test_reconciled_values_are_closer_to_the_truth_than_the_readings():
    rng = np.random.default_rng(2)
    truth = PLANT.respond(binary_inputs(3000, 1, rng))[0]
    errors = (fitted().update_many(PLANT.measure(truth, rng)).reconciled - truth)[20:]
    assert (errors[:, 1:].var(axis=0) < 0.6 * PLANT.noise_variances[1:]).all()


def test_reconciled_values_set_a_faulty_sensor_aside():
    steps = fitted().update_many(biased(H1, 20, 3000))
    assert np.abs(steps.reconciled[300:].mean(axis=0)).max() < 0.05


def test_a_dead_tag_is_estimated_refits_go_on_and_it_is_guarded_again_when_back():
    monitor, rng = fitted(), np.random.default_rng(3)
    truth = PLANT.respond(binary_inputs(16_000, 1, rng))[0]
    rows = PLANT.measure(truth, rng)
    rows[100:14_000, H1] = np.nan
    rows[12_000:12_300, Q2] += 3 * PLANT.noise[Q2]
    rows[15_500:, H1] += 3 * PLANT.noise[H1]
    steps = monitor.update_many(rows)
    assert story(steps.events) == [
        ("data", "raised"),
        ("fault", "raised"),
        ("fault", "cleared"),
        ("data", "cleared"),
        ("fault", "raised"),
    ]
    assert "h1 is estimated" in steps.events[0].message
    assert [e.suspects[0].tag for e in steps.events if e.action == "raised"] == ["h1", "q2", "h1"]
    assert np.mean((steps.reconciled - truth)[120:12_000, H1] ** 2) < 0.7 * PLANT.noise_variances[H1]
    assert monitor.refits["accepted"] >= 5


def test_scattered_gaps_raise_nothing_and_do_not_stop_refits():
    monitor, rows = fitted(), PLANT.sample(8000, 20)
    rows[np.random.default_rng(0).random(rows.shape) < 0.03] = np.nan
    steps = monitor.update_many(rows)
    assert steps.events == []
    assert np.isfinite(steps.score).mean() > 0.95
    assert monitor.refits["accepted"] >= 1


def test_with_one_tag_left_the_monitor_is_blind_and_says_so():
    monitor, rows = fitted(), PLANT.sample(100, 5)
    rows[50:, 1:] = np.nan
    steps = monitor.update_many(rows)
    assert np.isnan(steps.score[50:]).all()
    assert (monitor.status, monitor.missing) == ("blind", PLANT.names[1:])
    assert "cannot be checked" in monitor.alarms["data"].message


@pytest.mark.parametrize("bad", [None, np.nan, pd.NA, np.inf, 1e300])
def test_a_value_that_is_no_reading_is_missing(bad):
    monitor, rows = fitted(), PLANT.sample(51, 6)
    monitor.update_many(rows[:50])
    step = monitor.update([*rows[50, :3], bad, rows[50, 4]])
    assert step.score < 1
    assert np.isnan(step.residuals[H1])
    assert np.isfinite(step.reconciled).all()


def test_no_stacked_vector_spans_a_gap():
    monitor, rng = fitted(), np.random.default_rng(7)
    monitor.update_many(PLANT.sample(100, rng))
    monitor.mark_gap()
    elsewhere = PLANT.measure(PLANT.respond(8 + binary_inputs(200, 1, rng))[0], rng)[100:]
    steps = monitor.update_many(elsewhere)
    assert np.isnan(steps.score).sum() == monitor.model.order
    assert steps.events == []


def test_suspended_rows_are_counted_and_nothing_else():
    monitor = fitted()
    monitor.suspend()
    steps = monitor.update_many(np.full((5000, 5), 99.0))
    assert np.isnan(steps.score).all()
    assert (monitor.status, monitor.rows, steps.events) == ("suspended", 5000, [])
    monitor.resume()
    assert [event.row for event in monitor.update_many(biased(H1, 30)).events][:1] == [5200]


def test_silence_is_a_data_alarm_that_the_next_reading_ends():
    monitor = fitted()
    assert story(monitor.report_silence("Nothing for a minute.")) == [("data", "raised")]
    assert monitor.status == "blind"
    assert monitor.update([None] * 5).events == []
    assert story(monitor.update(PLANT.sample(1, 0)[0]).events) == [("data", "cleared")]


def test_a_tag_that_never_reports_does_not_hold_up_the_warm_up():
    rows = np.column_stack((biased(H1, 3, 2500, slice(2300, None)), np.full(2500, np.nan)))
    monitor = Monitor([*PLANT.names, "spare"])
    assert story(monitor.update_many(rows).events) == [("data", "raised"), ("fault", "raised")]
    assert monitor.model.detectable_bias[-1] == np.inf


def test_a_masked_value_is_missing():
    rows = PLANT.sample(100, 2)
    rows[50, H1] = -9999
    assert fitted().update_many(np.ma.masked_equal(rows, -9999)).events == []


def test_scattered_gaps_neither_split_an_incident_nor_hide_its_sensor():
    monitor, rows = fitted(), biased(H1, 4, 1500)
    rows[np.random.default_rng(1).random(rows.shape) < 0.02] = np.nan
    assert story(monitor.update_many(rows).events) == [("fault", "raised")]
    assert monitor.suspects[0].tag == "h1"


def test_rows_between_frequent_gaps_are_scored_on_a_shorter_stack():
    rows = biased(H1, 4, 600)
    rows[::8] = np.nan
    assert story(fitted().update_many(rows).events) == [("fault", "raised")]


def test_gaps_that_leave_nothing_to_score_raise_the_data_alarm():
    monitor, rows = fitted(), PLANT.sample(2000, 2)
    rows[:1000:3] = np.nan
    assert story(monitor.update_many(rows[:1000]).events) == [("data", "raised")]
    assert monitor.status == "blind"
    assert story(monitor.update_many(rows[1000:]).events) == [("data", "cleared")]
