"""Every shape of log gives the same events."""

import json

import numpy as np
import pandas as pd
import pytest

import workbench as wb
from workbench.studies.pizza.line import pizza_line

EVENTS = [(0, "oven", "failure"), (30, "oven", "repair"), (90, "press", "failure"), (105, "press", "repair")]


def rows(log):
    return [(round(time, 6), *rest) for time, *rest in log.itertuples(index=False)]


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        path = tmp_path / "log.txt"
        path.write_text(text.replace(" / ", "\n"), encoding="utf-8")
        return wb.read_log(path, **options)

    return read


@pytest.mark.parametrize(
    "text",
    [
        "time,station,event / 0,oven,failure / 30,oven,repair / 90,press,failure / 105,press,repair",
        "t\tAsset ID\tstatus / 0\toven\tDOWN / 30\toven\tUp / 90\tpress\tdown / 105\tpress\tRunning",
        "Zeit;Anlage;Ereignis / 0;oven;Störung / 30;oven;behoben / 90;press;Ausfall / 105;press;Störung Ende",
        "time|node|type / 0|oven|start / 30|oven|end / 90|press|start / 105|press|end",
        "station,start,end / oven,0,30 / press,90,105",
        "station start end / oven  0   30 / press 90  105",
        "Maschine;Störungsbeginn;Störungsende / oven;0;30 / press;90;105",
        "station,failure_time,repair_time / oven,0,30 / press,90,105",
        "station,stop_start,stop_end,reason / oven,0,30,jam / press,90,105,broken",
        "station,start,duration / oven,0,30 / press,90,15",
        "station,start,stop / oven,0,30 / press,90,105",
        "station,time,type,minutes / oven,0,jam,30 / press,90,leak,15",
        "station,time,time to repair,time to failure / oven,0,30,7 / press,90,15,9",
        "station,time,downtime_hours / oven,0,0.5 / press,90,0.25",
        "station,start,duration / oven,0,0:30:00 / press,90,15 min",
        "station,start,duration / oven,0,PT30M / press,90,0 days 00:15:00",
        "equipment,failed at,repair time / oven,2024-03-01 06:00,30 / press,2024-03-01 07:30,15",
        "station,down time,up time / oven,2024-03-01 06:00,2024-03-01 06:30 / "
        "press,2024-03-01 07:30,2024-03-01 07:45",
        "Datum;Anlage;Von;Bis / 01.03.2024;oven;22:20;22:50 / 01.03.2024;press;23:50;00:05",
        "Datum;Uhrzeit;Anlage;Dauer [s] / 01.03.24;6:00;oven;1800 / 01.03.24;7:30;press;900",
        "station,start date,start time,end date,end time / oven,2024-03-01,22:20,2024-03-01,22:50 / "
        "press,2024-03-01,23:50,2024-03-02,00:05",
        "station,start,end / oven,1700000000,1700001800 / press,1700005400,1700006300",
        "station,start,end / oven,202403010600,202403010630 / press,202403010730,202403010745",
        "station,start,end,duration,status / oven,0,30,30,closed / press,90,105,15,resolved",
    ],
)
def test_text(read, text):
    assert rows(read(text)) == EVENTS


def test_columns_and_words_of_ones_own(read):
    text = "a,b,c,d / 0,oven,x,7 / 30,oven,y,7 / 90,press,z,8 / 105,press,Y,8"
    assert rows(read(text, time="A", station="b", event="c", failure=["x", "z"], repair="y")) == EVENTS


def test_numbers_can_be_words():
    frame = pd.DataFrame({"time": [0, 30], "station": "oven", "state": [0, 1]})
    with pytest.raises(wb.WorkbenchError, match="failure="):
        wb.read_log(frame)
    assert rows(wb.read_log(frame, failure=0, repair=1)) == EVENTS[:2]


@pytest.mark.parametrize("header", ["Zeit;Symbol / ", "a;b / ", ""])
def test_the_thesis_symbols(read, header):
    log = read(header + "1,5;WS5M2I / 20;ws5m2a / 30;WS10I / 31;WS10A")
    assert rows(log.fillna("")) == [
        (1.5, "WS5", "M2", "failure"),
        (20, "WS5", "M2", "repair"),
        (30, "WS10", "", "failure"),
        (31, "WS10", "", "repair"),
    ]


@pytest.mark.parametrize(
    "orient", ["records", "columns", "index", "split", "table", "lines", "list", "nested"]
)
def test_json(read, orient):
    frame = pd.DataFrame(EVENTS, columns=["time", "station", "event"])
    nested = [{"Time": t, "where": {"station": s}, "event": e, "tags": [1]} for t, s, e in EVENTS]
    special = {
        "lines": frame.to_json(orient="records", lines=True),
        "list": json.dumps(frame.to_dict("list")),
        "nested": json.dumps({"result": {"events": nested}, "count": 4}),
    }
    assert rows(read(special.get(orient) or frame.to_json(orient=orient))) == EVENTS


def stops(zone=None):
    start = pd.Timestamp("2024-03-31 01:00", tz=zone) + pd.to_timedelta([0, 90], "min")
    return pd.DataFrame(
        {"station": ["oven", "press"], "start": start, "duration": pd.to_timedelta([30, 15], "min")}
    )


@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
def test_a_frame_of_timestamps_is_left_unchanged(zone):
    frame = stops(zone).astype({"station": "category"})
    before = frame.copy()
    assert rows(wb.read_log(frame)) == rows(wb.read_log(frame.set_index("start"))) == EVENTS
    assert wb.read_log(frame, unit="h")["time"].tolist() == [0, 0.5, 1.5, 1.75]
    pd.testing.assert_frame_equal(frame, before)


def test_origin():
    log = wb.read_log(stops(), origin="2024-03-31")
    assert log["time"].tolist() == [60, 90, 150, 165]
    assert (log.attrs["origin"], log.attrs["unit"]) == ("2024-03-31T00:00:00", "minutes")


def test_excel_with_a_title_and_other_sheets(tmp_path):
    path = tmp_path / "stops.xlsx"
    frame = stops().assign(end=lambda f: f["start"] + f.pop("duration"))[["station", "start", "end"]]
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["Stops of March"]}).to_excel(book, sheet_name="Cover")
        frame.to_excel(book, sheet_name="March", startrow=3, startcol=2, index=False)
        book.sheets["March"]["A1"] = "Stops by station"
    assert rows(wb.read_log(path)) == EVENTS
    with pd.ExcelWriter(path, mode="a") as book:
        frame[:1].to_excel(book, sheet_name="April")
    with pytest.raises(wb.WorkbenchError, match="'March', 'April'.*sheet="):
        wb.read_log(path)
    assert rows(wb.read_log(path, sheet="april")) == EVENTS[:2]


@pytest.mark.parametrize("hidden", [0, 0.5, 1])
def test_a_simulated_log_comes_back_to_the_last_digit(tmp_path, hidden):
    log = pizza_line().simulate(until=1e6, seed=1)
    log["machine"] = log["machine"].mask(np.random.default_rng(1).random(len(log)) < hidden)
    log = log.dropna(axis=1, how="all")
    log.sample(frac=1, random_state=1).to_csv(tmp_path / "log.csv")
    for source in (log, tmp_path / "log.csv"):
        pd.testing.assert_frame_equal(wb.read_log(source).fillna(""), log.fillna(""), check_exact=True)


def test_other_columns_are_not_taken_for_stations(read):
    assert set(read("no,start,end,reason / 1,0,30,jam / 2,90,105,jam")["station"]) == {"system"}
    with pytest.warns(wb.WorkbenchWarning, match="'area' was taken as the station"):
        assert set(read("area,start,end / a,0,30 / a,90,105")["station"]) == {"a"}
    with pytest.warns(wb.WorkbenchWarning, match="several values of column 'line'"):
        read("line,station,start,end / 1,a,0,30 / 2,a,90,105")


def test_names_stay_text(read):
    log = read("station,start,end / 007,1,2 / NA,3,4 / 7,5,6 / 1e3,7,8")
    assert log["station"].unique().tolist() == ["007", "NA", "7", "1e3"]


def test_periods_of_running_are_not_taken_for_stops(read):
    text = "station,start,end,state / oven,0,30,down / oven,30,99,running / press,90,105,down"
    with pytest.raises(wb.WorkbenchError, match="event='state'"):
        read(text)
    assert rows(read(text, event="state")) == EVENTS


def test_an_open_stop_has_no_repair(read):
    assert rows(read("station,start,end / oven,0,30 / press,90")) == EVENTS[:3]
    assert rows(read("station,start,duration / oven,0,30 / press,90,offen")) == EVENTS[:3]


def test_overlaps(read):
    text = "station,machine,start,end / oven,a,0,20 / oven,a,10,30 / oven,a,12,13"
    with pytest.raises(wb.WorkbenchError, match="row 3.*row 2.*merge_overlaps"):
        read(text)
    assert rows(read(text, merge_overlaps=True)) == [(0, "oven", "a", "failure"), (30, "oven", "a", "repair")]
    assert len(read(text, machine="")) == 6  # these may be three machines
    assert rows(read(text, machine="", merge_overlaps=True)) == EVENTS[:2]


def test_a_repeated_alarm_does_not_swallow_later_stops(read):
    text = "time,station,event / 0,a,down / 1,a,down / 2,a,up / 5,a,down / 6,a,up"
    with pytest.warns(wb.WorkbenchWarning, match="row 3"):
        assert read(text, merge_overlaps=True)["time"].tolist() == [0, 2, 5, 6]


def test_stops_that_touch_or_take_no_time(read):
    log = read("machine,start,duration / a,0.3,0 / a,0.3,1 / a,0.1,0.2")
    assert log["event"].tolist() == ["failure", "repair"] * 3
    assert log["time"].tolist() == [0.1, 0.3, 0.3, 0.3, 0.3, 1.3]


def test_the_samples(samples):
    log = wb.read_log(samples / "logs" / "gpu_server_faults.json")
    assert log["event"].value_counts().to_dict() == {"failure": 584, "repair": 584}
    assert (log["station"].nunique(), log["time"].iloc[0]) == (231, 3.8955)
    with pytest.raises(wb.WorkbenchError, match="repair times are missing"):
        wb.read_log(samples / "logs" / "excavator_work_orders.csv")
    with pytest.raises(wb.WorkbenchError, match=r"rounded.*9\.48568E\+11.*Excel"):
        wb.read_log(samples / "logs" / "train_diagnostics_sample.csv")
