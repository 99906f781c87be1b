"""Files as instruments, loggers and spreadsheets write them. All values are made up."""

import datetime as dt
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest

import fracopt as fo

pytestmark = pytest.mark.filterwarnings("error")

LABVIEW = """LabVIEW Measurement|
Separator|Tab
Decimal_Separator|,
***End_of_Header***|

Channels|2||
Y_Unit_Label|V|A|
X0|1,0E+0|1,0E+0|
Delta_X|0,5|0,5|
***End_of_Header***|||
X_Value|a|b|Comment
1,0|0,25|3,0
1,5|0,50|4,0
""".replace("|", "\t")
GAMRY = """EXPLAIN
TAG|CV
VINIT|POTEN|1.0E-001|F|Initial E
NOTES|NOTES|1|&Notes...
|a note
CURVE1|TABLE|1
|T|a|b
|s|V|A
|1|2.5E-001|3
CURVE2|TABLE|1
|T|a|b
|s|V|A
|1.5|5.0E-001|4
EXPERIMENTABORTED|TOGGLE|T|Experiment Aborted
""".replace("|", "\t")
CAMPBELL = """"TOA5","site","CR1000","1","Std.32","CPU:a.CR1","2","Min"
"TIMESTAMP","a","b"
"TS","V","A"
"","Avg","Avg"
"2024-03-01 00:00:00",0.25,3
"2024-03-01 00:01:00",0.5,4
"""
VERSASTUDIO = """<Action0>
Limits1,Value=4.3
</Action0>
<Segment1>
Definition=Segment #, a, b, 0
0,0.25,3
0,0.5,4
</Segment1>
<Graph1>
Height=291
<Pane ID="0" DockState="Document" />
"""
AUTOLAB = """"Z60W Data File: Version 1.1"
""
0,2,0,1,0.1,10000
2
"  Freq (Hz)    a     b"
100,0.25,3
10,0.5,4
"""
ORIGIN = "Strain\ta\tb\n%\tV\tA\n\tat 25 C\tat 37 C\n0\t0.25\t3\n1\t0.5\t4\n"
EXPORTS = {LABVIEW: 11, GAMRY: 7, CAMPBELL: 2, VERSASTUDIO: 5, AUTOLAB: 5, ORIGIN: 1}


@pytest.mark.parametrize("text", EXPORTS, ids=lambda text: text[:8])
@pytest.mark.parametrize("is_told", [False, True])
def test_an_export_is_read_with_or_without_its_header_line(read, text, is_told):
    frame = read(text, header=EXPORTS[text] if is_told else "infer")
    assert frame.iloc[:, 1:3].to_dict("list") == {"a": [0.25, 0.5], "b": [3, 4]}
    assert frame.attrs["units"].get("b") == (None if text in (VERSASTUDIO, AUTOLAB) else "A")


def test_labview_has_rare_comments_several_segments_and_implied_times(read):
    bare = LABVIEW.replace("\n1,0\t", "\n\t").replace("\n1,5\t", "\n\t")
    assert read(bare)["X_Value"].tolist() == [1, 1.5]
    frame = read(LABVIEW + LABVIEW.partition("\n\n")[2].replace("4,0", "4,0\tlid open"))
    assert frame["b"].tolist() == [3, 4, 3, 4] and frame["Comment"][3] == "lid open"


def test_a_second_kind_of_table_is_named_and_can_be_chosen(read):
    text = GAMRY.replace("CURVE1", "OCVCURVE\tTABLE\t1\n\tT\tVf\n\ts\tV\n\t0\t7\nCURVE1")
    with pytest.warns(UserWarning, match="header=11.*header=7"):
        assert len(read(text)) == 2
    assert read(text, header=7).to_dict("list") == {"T": [0], "Vf": [7]}


def test_text_in_the_first_row_of_data_does_not_make_it_a_header(read):
    rest, values = "\n1,2.5,0.5\n2,2,0.8\n", [[0, np.nan, np.nan], [1, 2.5, 0.5], [2, 2, 0.8]]
    np.testing.assert_array_equal(read("day,a,b\n0,#DIV/0!,#WERT!" + rest), values)
    with pytest.warns(UserWarning, match="has '(BLQ|<0.05)', from line 2"):
        np.testing.assert_array_equal(read("day,a,b\n0,BLQ,<0.05" + rest), values)
    np.testing.assert_array_equal(read("t,a,b\n0,BLQ,<1" + rest, missing=["BLQ", "<1"]), values)
    for first in ("0", "2024-01-01"):
        with pytest.raises(fo.ModelError, match=r"line 2 has 'low'.*missing="):
            read(f"when,a,b\n{first},low,high" + f"\n{first},1,2" * 3)


@pytest.mark.parametrize("corner", ["", "time"])
def test_names_may_be_numbers(read, corner):
    frame = read(f"{corner},25,37\n0,0.0,0.0\n1,0.5,0.25\n")
    assert list(frame)[1:] == ["25", "37"] and len(frame) == 2
    assert len(read("t,a,b\n,25,37\n0,0.0,0.0\n1,0.5,0.25\n")) == 3


def test_two_rows_of_words_are_told_apart_or_both_named(read):
    assert list(read("Dose,Weight\nmilligrams,grams\n1,2\n")) == ["Dose", "Weight"]
    text = "Dose,Effect\ntablets,smiles\n1,2\n"
    with pytest.warns(UserWarning, match="header=2 .* header=1"):
        read(text)
    assert read(text, header=1).attrs["units"] == {"Dose": "tablets", "Effect": "smiles"}


@pytest.mark.parametrize("missing", [-999, [-999], "-999", [np.float64(-999)]])
def test_a_sentinel_counts_however_it_is_written(read, missing):
    assert read("t,x\n0,1.5\n1,-999.0\n2,-999.00\n3,-999", missing=missing)["x"].count() == 1


def test_a_decimal_comma_elsewhere_makes_a_point_a_mark_of_thousands(read):
    assert read("t;x\n0,5;990\n1;1.204")["x"].tolist() == [990, 1204]


@pytest.mark.parametrize(
    ("dates", "options", "first"),
    [
        ("24-03-11 24-03-12", {"yearfirst": True}, "2024-03-11"),
        ("24-03-11 24-03-12", {"dayfirst": True}, "2011-03-24"),
        ("13/02/24 14/02/24", {}, "2024-02-13"),
        ("99-12-30 99-12-31", {}, "1999-12-30"),
        ("2024-03-01 13/03/2024", {}, "2024-03-01"),
    ],
)
def test_the_order_of_a_dates_fields(read, dates, options, first):
    text = "d,x\n" + "".join(f"{date},1\n" for date in dates.split())
    assert read(text, **options)["d"][0] == pd.Timestamp(first)


@pytest.mark.parametrize("zones", [("+01", "+02"), ("+01:00", "+0200"), (" CET", " CEST")])
def test_offsets_bridge_a_change_of_the_clocks(read, zones):
    text = "t,x\n2024-03-31 01:00:00{},1\n2024-03-31 03:00:00{},2".format(*zones)
    assert read(text)["t"].diff()[1] == pd.Timedelta(hours=1)


@pytest.mark.parametrize("day", ["2024-03-31", "2024-10-27"])
def test_a_change_of_local_clocks_is_noticed_and_mended(read, day):
    times = pd.date_range(day, periods=12, freq="30min", tz="Europe/Berlin")
    text = "t,x\n" + "".join(f"{time:%Y-%m-%d %H:%M},1\n" for time in times)
    with pytest.warns(UserWarning, match="timezone="):
        read(text)
    assert read(text, timezone="Europe/Berlin")["t"].tolist() == times.tolist()


@pytest.mark.parametrize(
    ("names", "encoding"),
    [
        ("時間,電圧", "cp932"),
        ("时间,电压", "gbk"),
        ("시간,전압", "cp949"),
        ("時間,電壓", "cp950"),
        ("Größe,Länge °C", "cp1252"),
    ],
)
def test_a_code_page(read, names, encoding):
    content = f"{names}\n0,1\n".encode(encoding)
    with warnings.catch_warnings(action="ignore"):  # Short names may fit several.
        assert ",".join(read(content)) == names
    assert ",".join(read(content, encoding=encoding)) == names


def test_a_workbooks_typed_cells_stay_typed(tmp_path):
    book, hours = openpyxl.Workbook(), [0, 12, 24, 36]
    book.active.append(["x", "day", "elapsed", "clock"])
    days = [dt.datetime(2024, 3, 1), dt.datetime(2024, 3, 2), dt.date(2024, 3, 4), "13/03/2024"]
    for x, day, hour in zip([1.234, "1.200,50", 7, 1e-5], days, hours):
        book.active.append([x, day, dt.timedelta(hours=hour), hour / 24])
        book.active.cell(book.active.max_row, 4).number_format = "h:mm:ss"
    book.save(tmp_path / "book.xlsx")
    frame = fo.read_data(tmp_path / "book.xlsx")
    assert frame["x"].tolist() == [1.234, 1200.5, 7, 1e-5]
    assert frame["day"].dt.strftime("%m%d").tolist() == ["0301", "0302", "0304", "0313"]
    for name in ("elapsed", "clock"):
        assert (frame[name].dt.total_seconds() / 3600).tolist() == hours
