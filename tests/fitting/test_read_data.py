import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fracopt as fo
from fracopt._fitting.reading.cells import LARGEST

CLEAN = "time,volt µ\n0,1.5\n0.25,-2e-3\n10,\n11,1234.5\n"
VALUES = [[0, 1.5], [0.25, -0.002], [10, np.nan], [11, 1234.5]]
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", "\n\n", ",\n", "\n,\n")),
        *(CLEAN.replace(",", sep) for sep in ("\t", "|", " , ")),
        CLEAN.replace(",\n", ",NaN\n").replace(",", "   "),
        SEMICOLONS,
        SEMICOLONS.replace("1234", "1.234"),
        SEMICOLONS.replace("1234", "1\u00a0234"),
        CLEAN.replace("1234", "1'234"),
        CLEAN.replace("10,", "10,#DIV/0!"),
        CLEAN.replace("10,", "time,volt µ\n10,"),
        "time,volt µ\n0 s,1.5V\n250 ms,-2 mV\n10 s,\n11 s,1234.5 V\n",
        CLEAN.replace("µ\n", "µ\ns,mV\n,first sample\n"),
        CLEAN.replace("1234.5", '"1,234.5"'),
        'Note,"two\nlines"\n' + CLEAN,
        "sep=;\n" + SEMICOLONS,
        'Operator,"A\nRun,7\nsome, words, here\n' + CLEAN,
        CLEAN.replace("µ\n", "µ\ns,mV\n"),
        CLEAN.replace(",", "\t").replace("µ\n", "µ\t\n"),
        "# " + CLEAN,
    ],
)
def test_any_layout_gives_the_clean_files_numbers(read, content):
    frame = read(content)
    assert list(frame) == ["time", "volt µ"]
    np.testing.assert_array_equal(frame, VALUES)


@given(st.lists(st.tuples(*[st.floats(-1e30, 1e30)] * 3), min_size=1), st.sampled_from(",;\t "))
def test_every_digit_of_every_row_is_kept(tmp_path_factory, rows, sep):
    path = tmp_path_factory.mktemp("table") / "data"
    path.write_text("\n".join(sep.join(map(repr, row)) for row in rows))
    frame = fo.read_data(path)
    assert list(frame) == [0, 1, 2] and list(frame.itertuples(index=False)) == rows


def test_units_and_time_stamps(read):
    frame = read(
        "when,took,T\n-,s,°C\n\t23-Nov-23 3:56:11 PM,0:00:01,2\n24-Nov-23 1:00:00 AM,25:00:00,3\n"
    )
    assert frame.attrs["units"]["T"] == "°C" and frame["when"][0] == pd.Timestamp(
        "2023-11-23 15:56:11"
    )
    assert frame["took"].dt.total_seconds().tolist() == [1, 90000]
    assert read("d,x\n01/02/2024,1\n13/02/2024,2")["d"].dt.month.tolist() == [2, 2]


@pytest.mark.parametrize(
    ("content", "cure", "last"),
    [
        ('t,x\n1,"1,234"\n2,"2,500"', {"thousands": ","}, 2500),
        ("t\tx\n1\t1,234\n2\t2,500", {"decimal": ","}, 2.5),
        ("t;x\n1;990\n2;1.204", {"thousands": "."}, 1204),
        ("t;x\n1;990\n2;1.204", {"decimal": "."}, 1.204),
        ("d,x\n24-03-11,1\n24-03-12,2", {"yearfirst": True}, 2),
        ("d,x\n01/02/2024,1\n01/03/2024,2", {"dayfirst": True}, 2),
        ("t,x\n1,ERR\n2,5\n3,6", {"missing": "ERR"}, 6),
        ("t,x\nERR,ERR\n2,5\n3,6", {"missing": "ERR"}, 6),
        ("t,x\n1,5\n2,6\nTotal,11", {"skipfooter": 1}, 6),
        ("t,x\n1,5\n2,6\n3", {"skipfooter": 1}, 6),
        ("x\n1,5\n2,5", {"sep": ";"}, 2.5),
        ("a note\n1,5\n2,6", {"header": None}, 6),
    ],
)
def test_an_ambiguity_names_the_argument_that_settles_it(read, content, cure, last):
    with pytest.raises(fo.ModelError, match=f"{next(iter(cure))}="):
        read(content)
    assert read(content, **cure).iloc[-1, -1] == last


def test_no_row_is_dropped_in_silence(read):
    assert read("t,x\nNaN,NaN\n1,2\n3,4").shape == (3, 2)
    with pytest.warns(UserWarning, match="lines 2 to 4 look like another table"):
        read("a,b,c\n" + "1,2,3\n" * 3 + "t,x\n" + "1,2\n" * 9)


def test_a_workbook(tmp_path):
    path, frame = tmp_path / "book.xlsx", pd.DataFrame(VALUES, columns=["time", "x"])
    frame.to_excel(path, index=False, startrow=2)
    np.testing.assert_array_equal(fo.read_data(path), VALUES)
    with pd.ExcelWriter(path) as book:
        for name in "ab":
            frame.to_excel(book, sheet_name=name, index=False)
    with pytest.raises(fo.ModelError, match="sheet="):
        fo.read_data(path)
    np.testing.assert_array_equal(fo.read_data(path, sheet="b"), VALUES)


def test_what_is_no_table_is_refused(read, tmp_path):
    for content, message in (
        ("", "no rows"),
        (b"\x89PNG\0\x81", "neither text"),
        (b"PK\3\4..", "workbook"),
    ):
        with pytest.raises(fo.ModelError, match=message):
            read(content)
    with open(tmp_path / "huge", "wb") as file:
        file.truncate(LARGEST + 1)
    with pytest.raises(fo.ModelError, match="limit of 200 MB"):
        fo.read_data(tmp_path / "huge")


def test_a_unit_of_time_shows_a_row_of_units_whatever_the_others_are(tmp_path):
    path = tmp_path / "growth.csv"
    path.write_text("Time,Count,Dose\nhours,cells per well,tablets\n0,10,1\n2,14,0\n")
    assert fo.read_data(path).to_dict("list") == {"Time": [0, 2], "Count": [10, 14], "Dose": [1, 0]}
