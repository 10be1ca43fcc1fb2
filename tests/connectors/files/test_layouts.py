"""Historians' exports, tables without names, and the summary of quality."""

import io
import math
from datetime import UTC, datetime

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from streamdae_connectors.files import FileSettings, read_readings

NOON = datetime(2026, 7, 21, 12, tzinfo=UTC).timestamp()

# Each export is followed by its readings: tag, seconds after noon UTC, and value or None if bad.
EXPORTS = {
    "wide with system states": (
        "Timestamp,PT1.PV,LT2.PV\n21-Jul-26 13:00:00,3.25,Comm Fail\n21-Jul-26 13:00:10,I/O Timeout,61\n",
        [("PT1.PV", 0, 3.25), ("LT2.PV", 0, None), ("PT1.PV", 10, None), ("LT2.PV", 10, 61)],
    ),
    "wide and quoted": (
        '"t_stamp","Boiler/P","Boiler/L"\n"2026-07-21 13:00:00.000","","7.5"\n',
        [("Boiler/P", 0, None), ("Boiler/L", 0, 7.5)],
    ),
    "ragged pairs": (
        "PT1,,LT2,\n21-Jul-26 13:00:00,3.25,21-Jul-26 13:00:02,Calc Failed\n21-Jul-26 13:00:09,3.5,,\n",
        [("PT1", 0, 3.25), ("LT2", 2, None), ("PT1", 9, 3.5)],
    ),
    "pairs under two rows of names": (
        "PT1,,LT2,\nTime,Value,Time,Value\n2026-07-21 13:00,3.25,2026-07-21 13:01,61\n",
        [("PT1", 0, 3.25), ("LT2", 60, 61)],
    ),
    "pairs with serial days": (
        "PT1,,LT2,\n46224.541666667,3.25,46224.5625,61\n46224.5625,3.5,,\n",
        [("PT1", 0, 3.25), ("LT2", 1800, 61), ("PT1", 1800, 3.5)],
    ),
    "tall with OPC codes": (
        "path,value,quality,timestamp\nBoiler/P,3.25,0,2026-07-21 13:00:00\n"
        "Boiler/P,3.5,192,2026-07-21 13:00:05\n",
        [("Boiler/P", 0, None), ("Boiler/P", 5, 3.5)],
    ),
    "tall with words for quality": (
        "Tag,Time,Value,Status\nP,2026-07-21 13:00:00,3.25,Good\nP,2026-07-21 13:00:05,3.5,Uncertain\n",
        [("P", 0, 3.25), ("P", 5, None)],
    ),
    "tall without a header": (
        "2026-07-21 13:00:00,P,3.25\n2026-07-21 13:00:00,L,61\n",
        [("P", 0, 3.25), ("L", 0, 61)],
    ),
    "wonderware, where 0 is good": (
        "DateTime,TagName,Value,vValue,Quality,QualityDetail\n"
        "2026-07-21 13:00:00.0000000,P,3.25,3.25,0,192\n"
        "2026-07-21 13:00:05.0000000,P,9,9,1,24\n"
        "2026-07-21 13:00:10.0000000,P,NULL,NULL,1,24\n",
        [("P", 0, 3.25), ("P", 5, None), ("P", 10, None)],
    ),
    "wincc, where 0 is bad": (
        '"VarName";"TimeString";"VarValue";"Validity";"Time_ms"\n'
        '"Kiln";"21.07.2026 13:00:00";840,25;1;46224541666,67\n'
        '"$RT_DIS$";"21.07.2026 13:00:01";0;2;46224541678,24\n'
        '"Kiln";"21.07.2026 13:00:02";0;0;46224541689,81\n',
        [("Kiln", 0, 840.25), ("Kiln", 2, None)],
    ),
    "influx, with a header for each table": (
        "#group,false,false,false,false,true,true\n#datatype,string,long,dateTime:RFC3339,double,string,string\n"
        "#default,_result,,,,,\n,result,table,_time,_value,_field,_measurement\n"
        ",,0,2026-07-21T12:00:00Z,3.25,p,boiler\n\n"
        "#group,false,false,true,true,true,false,false\n,result,table,_field,_measurement,line,_value,_time\n"
        ",,1,firing,boiler,east,false,2026-07-21T12:00:01Z\n",
        [("boiler/p", 0, 3.25), ("boiler/east/firing", 1, 0)],
    ),
}


@pytest.mark.parametrize("export", EXPORTS)
def test_an_export_yields_its_readings(save, export):
    content, expected = EXPORTS[export]
    readings = read_readings(save(content), FileSettings(timezone="Europe/London"))
    assert [(r.tag, r.time - NOON, r.value if r.good else None) for r in readings] == expected


def test_unknown_quality_codes_are_guessed_aloud_and_can_be_given(read):
    content = "time,tag,value,quality\n" + "".join(f"{NOON + n},P,{n},{3 if n else 7}\n" for n in range(5))
    table, rows = read(content)
    assert_array_equal(rows.values[:, 0], [math.nan, 1, 2, 3, 4])
    assert "--good-quality" in str(table.quality)
    assert_array_equal(read(content, good_quality=("3", "7"))[1].values[:, 0], range(5))


def test_columns_with_unusual_names_can_be_given(read):
    content = "wann,was,wie viel,wo\n" + "".join(f"{NOON + n},P,{n / 2},7\n" for n in range(5))
    table, rows = read(content, time_column="wann", tag_column="was", value_column="Wie viel")
    assert table.names == ("P",)
    assert_array_equal(rows.values[:, 0], np.arange(5) / 2)


@pytest.mark.parametrize("order", ["by time", "by tag", "newest first", "twice"])
def test_a_long_file_with_jitter_gives_the_wide_files_rows(read, order):
    rng = np.random.default_rng(1)
    values = rng.normal(size=(300, 3))
    lines = [
        f"{NOON + 5 * row + rng.uniform(-1, 1)},{tag},{values[row, column]},bar\n"
        for row in np.r_[0:100, 150:300]
        for column, tag in enumerate("abc")
    ]
    by_tag = sorted(lines, key=lambda line: line.split(",")[1])
    lines = {"by time": lines, "by tag": by_tag, "newest first": lines[::-1], "twice": lines * 2}[order]
    table, rows = read("timestamp,tag,value,unit\n" + "".join(lines))
    assert (table.names, table.period, table.units["a"]) == (("a", "b", "c"), 5, "bar")
    assert_array_equal(rows.values, values[np.r_[0:100, 150:300]])
    assert np.flatnonzero(rows.after_gap).tolist() == [100]


def test_values_kept_only_on_change_are_held(read):
    changes = [0, 3, 4, 17, 40, 41, 47, 80]
    lines = [f"{NOON + n},flow,{n}\n" for n in range(100)] + [f"{NOON + n},valve,{n}\n" for n in changes]
    content = "time,tag,value\n" + "".join(lines)
    held = [max(change for change in changes if change <= n) for n in range(100)]
    assert_array_equal(read(content)[1].values[:, 1], held)
    assert_array_equal(read(content, hold=2)[1].values[17:21, 1], [17, 17, 17, math.nan])


def test_a_wide_file_with_one_tag_in_each_row_goes_on_a_grid(read):
    lines = (f"{NOON + n},{n},,\n{NOON + n + 0.02},,{-n},\n{NOON + n + 0.05},,,{2 * n}\n" for n in range(50))
    table, rows = read("time,a,b,c\n" + "".join(lines))
    assert table.period == 1
    assert_array_equal(rows.values, np.outer(range(50), [1, -1, 2]))


def saved_by_numpy(values, **options):
    np.savetxt(buffer := io.BytesIO(), values, **options)
    return buffer.getvalue()


PLANT = np.random.default_rng(2).normal([0.25, 3600, 9, 75], [0.01, 30, 0.1, 1], (400, 4))


def test_a_table_of_bare_numbers(read):
    table, rows = read(saved_by_numpy(PLANT))
    assert (table.names, table.period, rows.times) == (("z1", "z2", "z3", "z4"), None, None)
    assert_array_equal(rows.values, PLANT)
    assert read(saved_by_numpy(PLANT, header="a b c d"))[0].names == ("a", "b", "c", "d")
    assert read(saved_by_numpy(PLANT), ignore=("z2",))[0].names == ("z1", "z3", "z4")


def test_a_bare_table_may_begin_with_its_time(read):
    table, rows = read(saved_by_numpy(np.column_stack((np.arange(400) / 10, PLANT))))
    assert table.period == 0.1
    assert_array_equal(rows.values, PLANT)


def test_a_transposed_table_is_recognised_and_said_to_be(read):
    table, rows = read(saved_by_numpy(PLANT.T))
    assert_array_equal(rows.values, PLANT)
    assert "--transpose" in str(table.quality)
    assert_array_equal(read(saved_by_numpy(PLANT.T), transpose=False)[1].values, PLANT.T)


def test_a_short_table_of_many_tags_is_not_taken_for_transposed(read):
    values = np.random.default_rng(3).normal(np.arange(80) % 9 * 100, 1, (20, 80))
    assert_allclose(read(saved_by_numpy(values))[1].values, values)


def test_transposing_takes_names_from_the_first_column(read):
    table, rows = read("a,1,2,4\nb,5,6,9\n", transpose=True)
    assert table.names == ("a", "b")
    assert_array_equal(rows.values, [[1, 5], [2, 6], [4, 9]])


def test_text_among_numbers_is_missing_and_counted(read):
    table, rows = read("a,b,c,d\nBad,1,5,\n2,Bad,5,\nBad,Bad,Bad,\n3,I/O Timeout,5,\n4,inf,5,\n")
    assert np.isnan(rows.values).sum(axis=0).tolist() == [2, 4, 1]
    assert table.quality.missing == {"a": 2, "b": 4, "c": 1}
    assert table.quality.texts == {"Bad": 5, "I/O Timeout": 1}
    assert table.quality.constant == ["b", "c"]
    assert "no number: d" in str(table.quality)


def test_labels_are_pointed_out_and_can_be_ignored(read):
    content = "flow,anomaly,ATT_FLAG,target\n1.5,0,-999,3.5\n2.5,1.0,1,3.75\n"
    assert "--ignore anomaly,ATT_FLAG" in str(read(content)[0].quality)
    table, _ = read(content, ignore=("Anomaly", "att_*", "absent"))
    assert (table.names, table.ignored) == (("flow", "target"), {"Anomaly", "att_*"})
    assert "--ignore" not in str(table.quality)


def test_repeated_names_are_told_apart(read):
    assert read("Tank 1,,Tank 2,\nh,q,h,q\n1,2,3,4\n")[0].names == (
        "Tank 1/h",
        "Tank 1/q",
        "Tank 2/h",
        "Tank 2/q",
    )
    assert read("h,q,h\n1,2,3\n")[0].names == ("h (1)", "q", "h (3)")


def test_tags_may_be_named_by_numbers_or_like_units(read):
    assert read("time,101,102\n2026-07-21 12:00,1,2\n2026-07-21 12:01,3,4\n")[0].names == ("101", "102")
    assert read("Motor 7\nV,A,kW\n230,4.5,1.1\n231,4.4,1.0\n")[0].names == ("V", "A", "kW")


def test_a_short_row_of_a_whitespace_table_puts_no_value_under_a_wrong_tag(read):
    table, rows = read("a b c\n1 2 3\n4 6\n7 8 9\n")
    assert_array_equal(rows.values, [[1, 2, 3], [math.nan] * 3, [7, 8, 9]])
    assert "line 3" in str(table.quality)
