import json
import math
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamdae_connectors.align import Aligner, GridSettings
from streamdae_connectors.limits import MAX_ROW_VALUES, MAX_TAGS
from streamdae_connectors.reading import Reading, Report
from tests.support.payloads import NOON, decoder, message
from tests.support.sparkplug import EdgeNode

YEAR_2099 = 4_070_908_800


def values(k):
    return {"a": k + 0.25, "b": -k - 0.5, "c": 7.0}


def flat(k, time=None):
    return [Reading(tag, NOON + k if time is None else time, value) for tag, value in values(k).items()]


def stream(*span, shift=0):
    return [flat(k, NOON + k + shift) for k in range(*span)]


def align(messages, *, live=False, flush=False, period=1, **settings):
    """The rows, and the counts that are not zero. A message arrives each second if live; else all at once."""
    aligner = Aligner(GridSettings(period=period, **settings))
    rows = [row for n, readings in enumerate(messages) for row in aligner.add(readings, 1e9 + n * live)]
    rows += aligner.flush() if flush else []
    return rows, {name: count for name, count in aligner.counts.items() if count}


def assert_rows(rows, numbers, gaps_at=()):
    assert [row.values for row in rows] == [values(k) for k in numbers]
    assert [k for k, row in zip(numbers, rows, strict=True) if row.after_gap] == list(gaps_at)


def column(rows, tag):
    return [None if math.isnan(value := row.values.get(tag, math.nan)) else value for row in rows]


@given(
    start=st.sampled_from([0, NOON, YEAR_2099]),
    phase=st.floats(0, 1),
    period=st.sampled_from([0.01, 0.1, 1, 180]),
    seed=st.integers(0, 999),
)
def test_each_flat_message_is_one_row_whatever_its_phase_and_jitter(start, phase, period, seed):
    rng = random.Random(seed)
    times = [start + period * (k + phase + rng.uniform(-0.3, 0.3)) for k in range(100)]
    rows, counts = align([flat(k, time) for k, time in enumerate(times)], period=period)
    assert_rows(rows, range(100))
    assert not counts


def test_regular_times_are_kept_exactly():
    times = [round(NOON + 0.05 + k / 10, 2) for k in range(500)]
    assert [row.time for row in align([flat(0, time) for time in times], period=0.1)[0]] == times


@pytest.mark.parametrize("cycle", [0.98, 1.003, 1.02])
def test_the_grid_follows_a_cycle_that_is_a_little_off(cycle):
    assert_rows(align([flat(k, NOON + k * cycle) for k in range(1000)])[0], range(1000))


@pytest.mark.parametrize("n_messages", [1, 2, 5])
def test_a_short_input_is_flushed(n_messages):
    assert_rows(align(stream(n_messages), flush=True)[0], range(n_messages))


@pytest.mark.parametrize(("jitter", "shuffled_by"), [(0.25, 0), (0.1, 3)])
@given(seed=st.integers(0, 999))
def test_separate_tags_with_jitter_and_delay_give_the_same_rows(jitter, shuffled_by, seed):
    rng = random.Random(seed)
    delays = {tag: rng.uniform(0, 4 - shuffled_by) for tag in "abc"}
    readings = [r._replace(time=r.time + rng.uniform(-jitter, jitter)) for k in range(60) for r in flat(k)]
    readings.sort(key=lambda reading: reading.time + delays[reading.tag] + rng.uniform(0, shuffled_by))
    rows, counts = align([[reading] for reading in readings])
    assert_rows(rows, range(60))
    assert not counts


def test_a_batch_sorted_by_tag_gives_the_same_rows():
    assert_rows(align([sorted(r for k in range(n, n + 50) for r in flat(k)) for n in (0, 50)])[0], range(100))


def test_readings_without_a_time_are_stamped_on_arrival():
    untimed = [[reading._replace(time=None) for reading in flat(k)] for k in range(20)]
    assert_rows(align(untimed, live=True)[0], range(20))


def test_a_fast_tag_gives_its_reading_nearest_to_the_row():
    messages = [
        [Reading("fast", NOON + n / 10, n)] + [Reading("b", NOON + n / 10, n)] * (n % 10 == 0)
        for n in range(201)
    ]
    rows, counts = align(messages)
    assert column(rows, "fast") == column(rows, "b") == list(range(0, 201, 10))
    assert counts == {"surplus": 180}


def test_a_slow_tag_is_held_for_its_own_interval_but_a_lost_reading_is_missing():
    messages = [
        flat(k)[k == 20 :] + [Reading("slow", NOON + k, k)] * (k % 4 == 0 and k <= 24) for k in range(40)
    ]
    rows, _ = align(messages, flush=True)
    assert column(rows, "slow")[8:] == [k // 4 * 4 for k in range(8, 24)] + [24] * 7 + [None] * 9
    assert column(rows, "a")[19:22] == [19.25, None, 21.25]


@pytest.mark.parametrize(("hold", "held"), [(0, 0), (3, 3), ({"a": 2}, 2), ({"b": 2}, 0)])
def test_hold_limits_how_long_a_value_stands(hold, held):
    rows, _ = align([flat(k)[k > 9 :] for k in range(20)], hold=hold, flush=True)
    assert column(rows, "a")[10:] == [9.25] * held + [None] * (10 - held)


def test_a_tag_that_has_gone_stops_delaying_rows():
    assert len(align([flat(k)[k > 9 :] for k in range(150)])[0]) == 150


@pytest.mark.parametrize("time", [NOON + 10, None])
def test_a_bad_reading_or_a_death_ends_the_hold(time):
    messages = stream(20)
    messages[0].append(Reading("valve", NOON, 1.0, report=Report.CHANGE))
    messages.insert(10, [Reading("valve", time, 1.0, good=False)])
    assert column(align(messages, flush=True)[0], "valve") == [1] * 10 + [None] * 10


def test_a_change_that_comes_late_is_still_held():
    messages = stream(30)
    messages.insert(20, [Reading("valve", NOON + 3, 1.0, report=Report.CHANGE)])
    rows, counts = align(messages, flush=True)
    assert (column(rows, "valve")[20:], counts) == ([1] * 10, {"late": 1})


def sparkplug_rows(table, lost=()):
    reader = decoder()
    story = EdgeNode().story("ab", [NOON + k for k in range(len(table))], table)
    messages = [
        reader.decode(message(content, topic)) for n, (topic, content) in enumerate(story) if n not in lost
    ]
    return align(messages, flush=True)[0]


def test_reports_by_exception_give_every_row():
    table = [[k // 9, k // 30] for k in range(91)]
    rows = sparkplug_rows(table)
    assert [[row.values[f"Site/edge/rig/{tag}"] for tag in "ab"] for row in rows] == table
    assert not any(row.after_gap for row in rows)


def test_a_lost_sparkplug_message_is_a_gap_and_not_a_quiet_row():
    rows = sparkplug_rows([[k, k] for k in range(30)], lost=[11])
    assert [(row.time - NOON, row.after_gap) for row in rows[9:11]] == [(9, False), (11, True)]


def test_duplicates_count_once_and_late_readings_are_counted():
    messages = [*stream(10), flat(9), flat(7), flat(10)[1:], *stream(11, 30), flat(10)[:1], flat(30)]
    rows, counts = align(messages)
    assert (len(rows), column(rows, "a")[10], counts) == (31, None, {"duplicate": 6, "late": 1})


def test_stored_readings_make_no_row():
    rows, counts = align([[r._replace(report=Report.STORED) for r in flat(-1)], *stream(10)])
    assert_rows(rows, range(10))
    assert counts == {"stored": 3}


@pytest.mark.parametrize("gap", [1, 3, 6, 50, 1e8 + 0.5])
@pytest.mark.parametrize("hold", [None, 0.5])
def test_a_gap_is_marked_and_not_filled(gap, hold):
    rows, counts = align(stream(20) + stream(20, 40, shift=gap), hold=hold)
    assert_rows(rows, range(40), gaps_at=[20])
    assert counts == {"gaps": 1}


@pytest.mark.parametrize(("arrived", "believed"), [(5000, [5000]), (10, [])])
def test_a_gap_needs_no_witness_if_as_much_time_has_passed_here(arrived, believed):
    aligner = Aligner(GridSettings(period=1))
    for k in range(10):
        aligner.add(flat(k), k)
    assert_rows(aligner.add(flat(5000), arrived) + aligner.flush(), believed, gaps_at=believed)


@pytest.mark.parametrize("wild", [0, NOON - 86400, NOON + 60, NOON + 86400, YEAR_2099, math.inf])
@pytest.mark.parametrize("position", [0, 1, 15, 29])
def test_one_wild_time_is_rejected_and_counted(wild, position):
    messages = stream(30)
    messages.insert(position, flat(-1, wild))
    rows, counts = align(messages, flush=True)
    assert_rows(rows, range(30))
    assert counts == {"wild_time": 3}


@pytest.mark.parametrize("step", [2, 5])
def test_rows_lost_to_a_small_step_back_leave_a_gap(step):
    rows, _ = align(stream(20) + stream(20, 40, shift=-step))
    assert_rows(rows, [*range(20), *range(20 + step, 40)], gaps_at=[20 + step])


def test_a_device_with_a_wrong_clock_does_not_disturb_the_others():
    messages = [m for k in range(50) for m in (flat(k), [Reading("x", NOON + 3600 + k, 1.0)] * (k > 5))]
    assert_rows(align(messages, live=True)[0], range(50))


@pytest.mark.parametrize("step", [6, 20, 600.5, 1500, 2500, 86400, NOON])
@pytest.mark.parametrize("live", [False, True])
def test_a_clock_set_back_is_followed_without_loss(step, live):
    rows, counts = align(stream(2000) + stream(2000, 2600, shift=-step), live=live)
    assert_rows(rows, range(2600), gaps_at=[2000])
    assert counts == {"gaps": 1, "clock_steps": 1}


@pytest.mark.parametrize("span", [(0, 3000), (0, 50), (1001, 1030), (2980, 3000), (2997, 3000)])
def test_a_backlog_sent_again_is_not_a_clock_step(span):
    rows, counts = align(stream(3000) + stream(*span) + stream(3000, 3020))
    assert_rows(rows, range(3020))
    assert set(counts) <= {"duplicate", "late", "wild_time"}
    assert sum(counts.values()) == 3 * len(range(*span))


def test_tags_past_the_limit_are_counted():
    rows, counts = align([[Reading(f"t{n}", NOON, 1.0) for n in range(MAX_TAGS + 5)]], flush=True)
    assert (len(rows[0].values), counts) == (MAX_TAGS, {"over_limit": 5})


def test_one_message_cannot_fill_memory_with_held_values():
    first = [Reading(f"t{n}", NOON, 1.0) for n in range(100)]
    rows, counts = align([first + [Reading("t0", NOON + 100 * k, k) for k in range(1, 1000)]], hold=1e6)
    assert MAX_ROW_VALUES < sum(len(row.values) for row in rows) < 1.2 * MAX_ROW_VALUES
    assert counts["over_limit"] > 900


def test_a_stuck_clock_gives_one_row():
    assert align([flat(k, 0) for k in range(50)])[1] == {"duplicate": 147}
    assert_rows(align([flat(k, 0) for k in range(50)], flush=True)[0], [0])


def test_the_state_does_not_grow():
    aligner, rng = Aligner(GridSettings(period=1)), random.Random(0)
    for k in range(20_000):
        aligner.add(
            [*flat(k), Reading(f"once{k // 50}", NOON + k, 1.0), Reading("x", rng.uniform(0, 1e9), 1.0)], None
        )
    assert len(json.dumps(aligner.state())) < 30_000


@given(st.integers(0, 9999))
def test_a_restart_anywhere_changes_no_row(seed):
    rng = random.Random(seed)
    steady, restarted = (Aligner(GridSettings(period=1)) for _ in range(2))
    time = 0.0
    for arrived in range(60):
        time += rng.choice([1] * 12 + [0, 0.3, 3, 40, -4, -30, 1e6])
        readings = [
            Reading(
                tag,
                rng.choice([time] * 9 + [None]),
                rng.choice([rng.random(), math.inf]),
                rng.random() < 0.9,
                how,
            )
            for tag, how in zip("abc", Report, strict=False)
            if rng.random() < 0.8
        ]
        assert repr(restarted.add(readings, arrived)) == repr(steady.add(readings, arrived))
        state = json.loads(json.dumps(restarted.state(), allow_nan=False))
        restarted = Aligner(GridSettings(period=1))
        restarted.restore(state)
    assert repr(restarted.flush()) == repr(steady.flush())


def test_a_state_saved_with_another_period_starts_afresh():
    old, new = Aligner(GridSettings(period=60)), Aligner(GridSettings(period=1))
    old.add([r for k in range(10) for r in flat(k, NOON + 60 * k)], None)
    new.restore(old.state())
    assert_rows([row for readings in stream(10) for row in new.add(readings, None)], range(10))
