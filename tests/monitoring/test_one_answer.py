"""The same rows give the same results, however they arrive and whatever happens in between."""

import copy
import doctest
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamdae import DataError, Monitor
from streamdae.monitoring import monitor as monitor_module
from tests.support.tanks import H1, H2, PLANT, Q1, Q2, biased, fitted

NAMES = (*PLANT.names, "pump", "coarse")


def new_monitor():
    return Monitor(NAMES, warmup=1000, window=3000, refit_every=700)


@cache
def eventful_rows():
    rng = np.random.default_rng(0)
    rows = np.column_stack((PLANT.sample(8000, 2), np.zeros(8000), rng.integers(0, 4, 8000)))
    rows[1500:1800, H1] += 0.6
    rows[2300, Q1] += 50
    rows[2800:4500, Q2] = np.nan
    rows[3000:3003] = np.nan
    rows[4800:4900, H2] = rows[4799, H2]
    rows[5200:5210, 5] = 1
    rows[5500:, Q1] += np.linspace(0, 0.25, 2500)
    return rows


@cache
def undisturbed():
    return new_monitor().update_many(eventful_rows())


def assert_same(results):
    whole = undisturbed()
    for name in ("score", "residuals", "reconciled", "fault", "drift"):
        found = np.concatenate([np.ravel(getattr(result, name)) for result in results])
        np.testing.assert_allclose(found, getattr(whole, name).ravel(), rtol=1e-7, atol=1e-9, err_msg=name)
    events = [event for result in results for event in result.events]
    assert [(e.row, e.kind, e.number, e.message) for e in events] == [
        (e.row, e.kind, e.number, e.message) for e in whole.events
    ]


def test_the_story_has_every_kind_of_alarm():
    assert {event.kind for event in undisturbed().events} == {"fault", "drift", "data"}


def test_row_by_row():
    monitor = new_monitor()
    assert_same([monitor.update(row) for row in eventful_rows()])


@settings(max_examples=8)
@given(st.lists(st.integers(0, 8000), max_size=25), st.booleans())
def test_any_chunks_with_or_without_restarts(cuts, restart):
    monitor, results = new_monitor(), []
    for chunk in np.split(eventful_rows(), sorted(cuts + [cut + 3 for cut in cuts])):
        results.append(monitor.update_many(chunk))
        if restart:
            monitor = Monitor.from_bytes(monitor.to_bytes())
    assert_same(results)


def test_refits_on_another_thread():
    monitor = new_monitor()
    with ThreadPoolExecutor(1) as monitor.executor:
        assert_same([monitor.update_many(eventful_rows())])
    assert monitor.refits["accepted"]


def test_looking_changes_nothing():
    monitor, results = new_monitor(), []
    for chunk in np.split(eventful_rows(), 80):
        foreseen = monitor.peek(chunk[0])
        _ = monitor.suspects, monitor.changes, monitor.status
        results.append(monitor.update_many(chunk))
        np.testing.assert_allclose(foreseen.score, results[-1].score[0])
    assert_same(results)


def test_a_copy_goes_its_own_way():
    monitor, rows = fitted(), biased(H1, 1, 400)
    for row in rows[:210]:
        monitor.update(row)
    twin = copy.deepcopy(monitor)
    assert [twin.update(row).score for row in rows[210:]] == [monitor.update(row).score for row in rows[210:]]


@pytest.mark.parametrize(
    "shape",
    [
        lambda frame: frame,
        lambda frame: pl.DataFrame(frame.to_dict("list")),
        lambda frame: frame.to_dict("records"),
        lambda frame: frame.to_dict("list"),
        lambda frame: [row for _, row in frame.iterrows()],
        lambda frame: iter(frame.to_dict("records")),
    ],
)
def test_frames_and_mappings_go_by_name(shape):
    rows = biased(H1, 3, 300)
    frame = pd.DataFrame(rows, columns=PLANT.names).iloc[:, ::-1].assign(other=1.0)
    np.testing.assert_allclose(fitted().update_many(shape(frame)).score, fitted().update_many(rows).score)


def test_one_row_goes_by_name_too():
    rows, by_dict, by_series = PLANT.sample(30, 2), fitted(), fitted()
    frame = pd.DataFrame(rows, columns=PLANT.names).iloc[:, ::-1]
    expected = fitted().update_many(rows).score
    np.testing.assert_allclose([by_dict.update(row).score for row in frame.to_dict("records")], expected)
    np.testing.assert_allclose([by_series.update(row).score for _, row in frame.iterrows()], expected)


@pytest.mark.parametrize(
    ("row", "cause"), [([1, 2], "needs 5 values"), ([1, 2, "x", 4, 5], "numbers"), (3.0, "rows by tags")]
)
def test_a_bad_row_is_refused_and_loses_nothing(row, cause):
    monitor, rows = fitted(), PLANT.sample(40, 2)
    monitor.update_many(rows[:20])
    with pytest.raises(DataError, match=cause):
        monitor.update(row)
    np.testing.assert_allclose(monitor.update_many(rows[20:]).score, fitted().update_many(rows).score[20:])


@pytest.mark.parametrize("setting", [{"warmup": 5}, {"window": 1e4}, {"lags": 0}, {"false_alarm_rate": 1}])
def test_a_bad_setting_is_named(setting):
    with pytest.raises(ValueError, match=next(iter(setting))):
        Monitor(PLANT.names, **setting)


def test_too_short_a_history_says_how_many_rows_are_needed():
    with pytest.raises(DataError, match=r"at least \d+"):
        Monitor(PLANT.names).fit(PLANT.sample(40, 0))


def test_memory_does_not_grow_with_the_stream():
    monitor, sizes = fitted(), []
    for seed in range(3):
        monitor.mark_gap()
        monitor.update_many(PLANT.sample(20_000, seed))
        sizes.append(len(monitor.to_bytes()))
    assert sizes[-1] < 1.1 * sizes[0]


def test_the_example_in_the_docstring():
    assert doctest.testmod(monitor_module) == (0, 6)
