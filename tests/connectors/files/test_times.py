"""The order of day and month, clock changes, periods and gaps."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from streamdae_connectors.files import FileError

START = 1_773_129_600


def wide(times):
    return "time,a,b\n" + "".join(f"{time},{row},{row % 7}.5\n" for row, time in enumerate(times))


def hourly(first, spelling, count):
    return [(first + timedelta(hours=n)).strftime(spelling) for n in range(count)]


@pytest.mark.parametrize("spelling", ["%d/%m/%y %H", "%m/%d/%y %H", "%y/%m/%d %H", "%m-%d-%Y %H:%M"])
@pytest.mark.parametrize("direction", [1, -1])
def test_midnight_settles_the_order_of_day_and_month(read, spelling, direction):
    first = datetime(2011, 2, 5, tzinfo=UTC)
    _, rows = read(wide(hourly(first, spelling, 30)[::direction]))
    assert_array_equal(rows.times, first.timestamp() + 3600 * np.arange(30))


def test_an_order_that_nothing_settles_is_asked_about(read):
    content = wide(hourly(datetime(2026, 2, 5), "%d/%m/%Y %H:%M", 10))
    with pytest.raises(FileError, match=r"line 2: '05/02/2026 00:00'.*day or the month.*--date-order"):
        read(content)
    for order, day in (("dmy", datetime(2026, 2, 5, tzinfo=UTC)), ("mdy", datetime(2026, 5, 2, tzinfo=UTC))):
        assert read(content, date_order=order)[1].times[0] == day.timestamp()


def test_a_wrong_order_is_refused_rather_than_losing_rows(read):
    with pytest.raises(FileError, match=r"no readable time.*'13/02/2026 00:00'.*--date-order"):
        read(wide(hourly(datetime(2026, 2, 12), "%d/%m/%Y %H:%M", 48)), date_order="mdy")


@pytest.mark.parametrize(
    "day", [datetime(2026, 3, 28, 22, tzinfo=UTC), datetime(2026, 10, 24, 22, tzinfo=UTC)]
)
@pytest.mark.parametrize("period", [600, 3600])
@pytest.mark.parametrize("direction", [1, -1])
def test_daylight_saving_leaves_no_mark(read, day, period, direction):
    times = day.timestamp() + period * np.arange(40)
    local = [datetime.fromtimestamp(time, ZoneInfo("Europe/Berlin")).replace(tzinfo=None) for time in times]
    _, rows = read(wide(local[::direction]), timezone="Europe/Berlin")
    assert_array_equal(rows.times, times)
    assert not rows.after_gap.any()


def test_a_clock_set_back_keeps_every_row_and_is_a_gap(read):
    table, rows = read(wide(START + 600 * np.r_[0:30, 24:50]))
    assert_array_equal(rows.values[:, 0], np.arange(56))
    assert np.flatnonzero(rows.after_gap).tolist() == [30]
    assert "--timezone" in str(table.quality)


@pytest.mark.parametrize(("end", "again"), [(30, 20), (9000, 2000)])
@pytest.mark.parametrize("direction", [1, -1])
def test_a_spell_that_joined_exports_share_counts_once(read, end, again, direction):
    header, *lines = wide(START + np.arange(end + 20)).splitlines(keepends=True)
    table, rows = read(header + "".join((lines[:end] + lines[again:])[::direction]))
    assert_array_equal(rows.values[:, 0], np.arange(end + 20))
    assert table.quality.gaps == 0


def test_one_wild_time_costs_no_row(read):
    times = START + np.arange(100)
    times[40] = 0
    table, rows = read(wide(times))
    assert (len(table), table.period) == (100, 1)
    assert np.flatnonzero(rows.after_gap).tolist() == [40, 41]


def test_times_of_day_run_on_through_midnight(read):
    table, rows = read(wide(["23:59:40", "23:59:50", "00:00:00", "00:00:10"]))
    assert table.period == 10
    assert_array_equal(np.diff(rows.times), 10)


@pytest.mark.parametrize("newest_first", [False, True])
def test_lost_rows_are_gaps_also_between_blocks(read, newest_first):
    lost = [17, 4096, 4097, 4098, 9000]
    times = START + np.delete(np.arange(10_000), lost)
    table, rows = read(wide(times[::-1] if newest_first else times))
    assert_array_equal(rows.times, times)
    assert (rows.times[rows.after_gap] - START).tolist() == [18, 4099, 9001]
    assert table.quality.gaps == 3


def test_a_slow_logger_with_whole_second_stamps_has_lost_nothing(read):
    times = START + (1.05 * np.arange(1000)).astype(int)
    times[500:] += 60
    table, rows = read(wide(times))
    assert (len(table), table.period) == (1000, 1)
    assert np.flatnonzero(rows.after_gap).tolist() == [500]


def test_rows_lost_at_random_are_gaps_though_as_frequent(read):
    times = START + np.flatnonzero(np.random.default_rng(0).random(2000) > 0.05)
    assert_array_equal(read(wide(times))[1].after_gap[1:], np.diff(times) > 1)


@pytest.mark.parametrize("period", [0.01, 0.25, 1, 45, 86_400])
def test_jitter_hides_neither_the_period_nor_a_row(read, period):
    times = START + period * (np.arange(500) + np.random.default_rng(0).uniform(-0.2, 0.2, 500))
    table, rows = read(wide(times))
    assert table.period == period
    assert_allclose(rows.times, times, rtol=0)
    assert not rows.after_gap.any()


def test_stamps_without_their_seconds_keep_every_row(read):
    table, rows = read(wide(START + 60 * (np.arange(600) // 6)))
    assert (len(table), table.period) == (600, 10)
    assert not rows.after_gap.any()


def test_a_longer_period_thins_the_rows(read):
    table, rows = read(wide(START + np.arange(100)), period=10)
    assert table.period == 10
    assert_array_equal(rows.values[:10, 0], np.arange(0, 100, 10))


def test_shuffled_rows_are_put_in_order(read):
    header, *lines = wide(START + np.arange(200)).splitlines(keepends=True)
    _, rows = read(header + "".join(np.random.default_rng(0).permutation(lines)))
    assert_array_equal(rows.values[:, 0], np.arange(200))


def test_a_column_named_t_is_a_time_only_if_it_steps_like_one(read):
    assert read("t,a\n0,5\n0.5,3\n1,4\n1.5,2\n")[0].names == ("a",)
    assert read("T,a\n20.1,5\n20.4,3\n20.5,4\n21.5,2\n")[0].names == ("T", "a")


@pytest.mark.parametrize(("name", "period"), [("Time (h)", 1800), ("t_min", 30), ("elapsed [ms]", 0.0005)])
def test_elapsed_time_is_in_the_unit_that_its_name_gives(read, name, period):
    assert read(wide([0, 0.5, 1, 1.5]).replace("time", name))[0].period == period
