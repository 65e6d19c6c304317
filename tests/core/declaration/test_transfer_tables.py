import datetime
import gzip
import json
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from simcore import InputError, Model, load_model
from simcore._declaration.movements import Movements
from simcore._description.diagram import flow_diagram
from simcore._description.doubts import doubts
from simcore._tables import long

HEADER = "time,from,to,n"
CLEAN = [[1, 1, 2.5], [0, -1, 1], [1, 2, -1], [2, 1000, 1]]


def declared(start=None, strata=None, compartments=None, transitions=None, **keys):
    return Model(
        compartments or {"S": 10, "I": 1},
        transitions,
        strata=strata or {"herd": ["a", "b", "007"]},
        start=start,
        transfers={"trade": {"stratum": "herd", "among": ["S", "I"], "into": "S", **keys}},
    )


def columns(model):
    rows = model.transfers["trade"].rows
    return [column.tolist() for column in (rows.time, rows.source, rows.target, rows.count)]


@pytest.mark.parametrize(
    "content",
    [
        f"{HEADER} / 2.5,b,,1 / 1,a,b,2 / 1,,007,1000",
        "Trade /  / Time;From;To;N;note / 1;A;b;2;x / 1;NA;7;1.000; / 2,5;b;;1; / Source: us",
        "n\tto\tfrom\ttime / 2\tb\ta\t1 / 1000\t7.0\t\t1 / 1\t\tb\t2.5".replace(
            " / ", "\r\n"
        ).encode("utf-16"),
        gzip.compress(f"{HEADER}\n1,a,b,2\n1,,007,1000\n2.5,b,,1\n".encode()),
        "date,from,to,n / 43892,a,b,2 / 43892,,007,1000 / 43893.5,b,,1",
        "date,from,to,n / 2020-03-02,a,b,2 / 2 March 2020,,007,1000 / 2020-03-03 12:00,b,,1",
    ],
)
def test_a_file_gives_the_same_rows_however_it_was_saved(save, content):
    assert columns(declared("2020-03-01", file=save(content))) == CLEAN


def test_workbooks_frames_and_columns(tmp_path):
    dates = pd.to_datetime(["2020-03-02 00:00", "2020-03-02 00:00", "2020-03-03 12:00"])
    given = {"time": dates, "from": ["a", None, "b"], "to": ["b", 7, np.nan], "n": [2, 1000, 1]}
    frame = pd.DataFrame(given, index=[5, 3, 1])
    for rows in (given, frame, frame.astype({"from": "category", "n": "Int64"})):
        assert columns(declared(datetime.date(2020, 3, 1), rows=rows)) == CLEAN
    pytest.importorskip("openpyxl")
    frame.to_excel(tmp_path / "trade.xlsx", index=False)
    assert columns(declared("2020-03-01", file=tmp_path / "trade.xlsx")) == CLEAN


def test_a_model_file_finds_its_table_and_keeps_the_values(save):
    table = save(f"{HEADER} / 1,a,b,2 / 1,,b,1 / 9,b,,1", "moves.csv")
    text = '[strata] / herd = ["a", "b"] / [compartments] / S = 5 / [transfers.trade] / '
    model = load_model(save(text + 'file = "moves.csv" / among = ["S"] / into = "S"', "m.toml"))
    table.unlink()
    stored = json.loads(json.dumps(model.to_dict()))
    for same in (Model.from_dict(stored), pickle.loads(pickle.dumps(model))):
        assert same == model and hash(same) == hash(model)
    assert "moves.csv" not in str(stored)
    assert "trade  3 rows by herd at times 1 to 9, among [S], into S" in str(model)
    assert flow_diagram(model).count("<title>trade</title>") == 3
    assert not doubts(model)
    assert "2 in all, from line 2" in doubts(model.replace(simulation={"t0": 2}))[0]
    assert "moves nobody" in doubts(model.replace(simulation={"until": 0.5}))[0]


def test_copies_share_the_table_and_follow_new_labels(save):
    model = declared(file=save(f"{HEADER} / 1,a,b,2 / 2,b,,1"))
    rows = model.transfers["trade"].rows
    assert model.with_parameters({"S": 4}).transfers["trade"].rows is rows
    first, second = (pickle.loads(pickle.dumps(model)).transfers["trade"].rows for _ in "12")
    assert first is second
    assert model != declared(file=save(f"{HEADER} / 1,a,b,2 / 2,b,,2"))
    assert columns(model.replace(strata={"herd": ["b", "c", "a"]}))[1:3] == [[2, 0], [0, -1]]
    with pytest.raises(InputError, match="line 2: unknown herd label 'b'"):
        model.replace(strata={"herd": ["a"]})
    with pytest.raises(ValueError, match="read-only"):
        rows.count[0] = 5


@given(
    st.lists(st.tuples(st.floats(-1e9, 1e9), st.integers(0, 10**15), st.integers(1, 9)), max_size=8)
)
@settings(max_examples=30)
def test_the_stored_text_loses_nothing(runs):
    time, n = (np.repeat([run[i] for run in runs], [run[2] for run in runs]) for i in (0, 1))
    rows = {"time": time, "from": ["a"] * len(n), "to": [""] * len(n), "n": n}
    model = declared(rows=rows)
    again = Model.from_dict(model.to_dict())
    assert columns(again) == columns(model)
    assert (again.transfers["trade"].rows.line == model.transfers["trade"].rows.line).all()


def test_damaged_stored_text_is_refused(save):
    text = declared(file=save(f"{HEADER} / 1,a,007,2")).to_dict()["transfers"]["trade"]["rows"]
    for damaged in (text[:-9], text.replace(', "007"', ""), text.replace("<i1", "<f8"), "a.csv"):
        with pytest.raises(InputError, match="unchanged text"):
            Movements.from_text(damaged)


AGED = {"strata": {"herd": ["a", "b"], "age": ["calf", "cow"]}}
POOLED = {**AGED, "compartments": {"S": 1, "I": {"over": ["herd"], "value": "1"}}}
DWELL = {"end": {"from": "I", "dwell": "fixed(1)"}}


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        (f"{HEADER} / 1,a,b,1 /  / 1,a,c,1", {}, "line 4, column 'to': unknown herd label 'c'"),
        (f"{HEADER} / 1,a,b,1.5", {}, "line 2: n must be a whole number"),
        (f"{HEADER} / 1,a,b,-1", {}, "line 2: n must be a whole number"),
        (f"{HEADER} / 1,a,b,", {}, "line 2, column 'n': the cell is blank"),
        (f"{HEADER} / 1,a,b,1 / ,a,b,1", {}, "line 3, column 'time': the cell is blank"),
        (f"{HEADER} / 1,a,b,1 / 1,,,1", {}, "line 3: from and to are both empty"),
        (f"{HEADER} / 2020-03-01,a,b,1", {}, "line 2, .* until the model has a start"),
        (f"{HEADER} / 43892,a,b,1", {"start": "2020-03-01"}, "line 2, .* name the column date"),
        ("time,source,to,n / 1,a,b,1", {}, "lacks from. It has 'time', 'source'"),
        (f"{HEADER},N / 1,a,b,1,1", {}, "two columns are called 'n'"),
        (f"{HEADER} / 2,a,b,1 / 1,,b,1", {"into": None}, "line 3: from is empty"),
        (f"{HEADER} / 1,a,b,1", {"among": []}, "line 2: name the compartments"),
        (HEADER, {"among": ["S", "S"]}, "twice"),
        (HEADER, {"among": ["S", "X"]}, "unknown compartment 'X'"),
        (HEADER, {"stratum": "farm"}, "unknown stratum 'farm'"),
        (HEADER, {"stratum": None, **AGED}, "name the stratum"),
        (HEADER, {"partial": "yes"}, "partial must be true or false"),
        (HEADER, {"rows": {}}, "exactly one of file and rows"),
        (HEADER, {**POOLED, "stratum": "age"}, "I does not have the stratum age"),
        (HEADER, {"transitions": DWELL}, "clocks of the dwell 'end' in I"),
        (HEADER, {"transitions": {"trade": {"from": "I", "hazard": 1}}}, "name is taken"),
        (f"{HEADER} / 1,,b,1", AGED, "line 2: an arrival into S needs its age"),
        (f"{HEADER},age / 1,a,b,1,cow", POOLED, "line 2: it picks age 'cow', but I has no age"),
        (f"{HEADER},age / 1,a,b,1,bull", AGED, "line 2, column 'age': unknown age label"),
    ],
)
def test_faults_are_named(save, content, keys, message):
    with pytest.raises(InputError, match=f"transfers.trade: .*{message}"):
        declared(file=save(content), **keys)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"to": ["a", "c"]}, "row 2, column 'to': unknown herd label 'c'"),
        ({"time": [1, None]}, "row 2, column 'time'"),
        ({"n": [1, np.inf]}, "row 2, column 'n'"),
        ({"n": [1]}, "lists of one length"),
        ({"n": [[1], [2]]}, "one value in each row"),
    ],
)
def test_faults_in_columns_are_named(change, message):
    with pytest.raises(InputError, match=message):
        declared(rows={"time": [1, 2], "from": ["a", "b"], "to": ["b", "a"], "n": [1, 1]} | change)


_ODD_LINES = [
    "",
    ",,,,",
    "time,from,to,n,note",
    "# a comment",
    '5,"a",b,3,"one, two"',
    '5,a,b,3,"one\ntwo"',
    '5,a,b,3,"one',
    " 5 , A ,7,3",
    "5,a,b,3,x,,",
    "5,a,b,3,x,surplus",
    "5,a,b",
    "5,a,c,1,x",
    "5,a,from,1,x",
    "5,,,1,x",
    ",,,,only a note",
    "0.5,é,b,1,x",
    '5,a,b,"1,000",x',
    "Total,,,5000,",
]


@pytest.mark.filterwarnings("ignore:.*is read as 1000")
@settings(max_examples=60)
@given(
    st.lists(
        st.tuples(st.sampled_from([1, 450, 451, 1000, 2001]), st.sampled_from(_ODD_LINES)),
        max_size=3,
    ),
    st.sampled_from(["", "Trade\n\n", "sep=,\n"]),
)
def test_a_long_file_is_read_as_the_usual_reader_would(tmp_path_factory, odd, title):
    lines = [f"{HEADER},note", *(f"{k // 90},{'ab'[k % 2]},,{k % 3},no {k}" for k in range(2000))]
    for place, line in odd:
        lines.insert(place, line)
    file = tmp_path_factory.mktemp("long") / "trade.csv"
    file.write_text(title + "\n".join(lines), encoding="utf-8")

    def read():
        try:
            return declared(strata={"herd": ["a", "b", "007", "é"]}, file=file).to_dict()
        except InputError as error:
            return str(error)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(long, "_PIECE_LINES", 451)
        quick = read()
    if not odd:
        assert len(long.read_long_table(file, ["time", "from"]).sample) < 900
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(long, "_END_LINES", 10**6)
        assert quick == read()
