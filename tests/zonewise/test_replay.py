import csv
import gc
import json
import sys
import zipfile
from itertools import product

import numba
import numpy as np
import pytest
from typer.testing import CliRunner

from models.learned.recurrent import judging
from relaying.decision import SCHEMES
from relaying.errors import InputError
from relaying.formats import write_comtrade
from relaying.record import Record
from relaying.relay import load_relay
from tests.support.recorder_files import RELAY_TOML, TIMES_S, Comtrade, table, waves
from zonewise import first_use, helpers, replaying
from zonewise.cli import app
from zonewise.replaying import parse_in_service

FAULT = waves(fault_at_s=0.1)


def run(*arguments):
    return CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False)


def replay(*arguments):
    return run("replay", *arguments, "--scheme", "quadrilateral")


def save(folder, name, parts, relay=RELAY_TOML):
    for suffix, content in ((".cfg", parts.cfg().encode()), (".dat", parts.dat()), (".toml", relay.encode())):
        (folder / f"{name}{suffix}").write_bytes(content)
    return folder / f"{name}.cfg"


def test_a_folder_is_decided_in_spite_of_a_bad_record(tmp_path):
    save(tmp_path, "=fault", Comtrade(samples=FAULT))
    save(tmp_path, "load", Comtrade())
    (tmp_path / "broken.cfg").write_text("nothing")
    for _ in range(2):  # the second run finds the first one's summary in the folder
        result = replay(tmp_path, "--json", "--csv", tmp_path / "summary.csv")
        fault, broken, load = map(json.loads, result.stdout.splitlines())
    assert (result.exit_code, set(broken)) == (1, {"record", "error"})
    assert "broken.cfg" in result.stderr
    assert (fault["zone"], fault["fault_type"], load["event"]) == (1, "ABC", "none")
    assert fault["distance_pu"] == pytest.approx(0.4, abs=0.02)
    with (tmp_path / "summary.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = [(row["record"], row["trip"]) for row in csv.DictReader(file)]
    assert rows == [("'=fault", "true"), ("broken", ""), ("load", "false")]
    assert "3 records: 1 tripped, 1 did not, 1 not read" in replay(tmp_path).stdout


def test_the_terminal_shows_a_name_as_text(tmp_path):
    shown = replay(save(tmp_path, "[red]x\x1b", Comtrade(samples=FAULT))).stdout
    assert "[red]x\\x1b  Zone 1 trip: forward ABC fault at" in shown


@pytest.mark.parametrize("lost", [3, 7, 8, 16, 100])
@pytest.mark.parametrize("first", [100, 158, 163, 175, 200])
def test_no_gap_makes_a_fault_beyond_the_line_trip(tmp_path, first, lost):
    times_s = np.delete(TIMES_S, range(first, first + lost))
    record = save(tmp_path, "r", Comtrade(times_s, waves(times_s, fault_at_s=0.1, distance_pu=1.02)))
    decision = json.loads(replay(record, "--json").stdout)
    assert not decision["trip"]
    assert any("gap" in warning for warning in decision["warnings"])


def test_the_report_names_every_scheme_and_escapes_the_files_text(tmp_path):
    record = save(tmp_path, "<i>r", Comtrade(samples=FAULT))
    record.write_text(record.read_text().replace("TRIP", "</script><img src=x>"))
    assert replay(record, "--html", tmp_path / "r.html").exit_code == 0
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert all(f">{scheme}</th>" in page for scheme in SCHEMES)
    assert "&lt;i&gt;r" in page
    assert not any(text in page for text in ("<i>r,", "<img src=x>", "<script src="))


def test_a_group_changes_the_reach(tmp_path):
    group = '[[group]]\nbacks_up = "BC"\nzone2_reach_pu = 1.7\nzone3_reach_pu = 2.5'
    record = save(tmp_path, "r", Comtrade(samples=waves(fault_at_s=0.1, distance_pu=1.5)), RELAY_TOML + group)
    zones = [json.loads(replay(record, "--json", *flags).stdout)["zone"] for flags in ([], ["--group", "BC"])]
    assert zones == [3, 2]


def test_sources_in_service():
    assert parse_in_service(["wind, solar=0.4", "hydro"]) == {"wind": 1, "solar": 0.4, "hydro": 1}
    assert (parse_in_service(["none"]), parse_in_service(None)) == ({}, None)


def test_a_record_is_never_overwritten_by_the_summary(tmp_path):
    (tmp_path / "r.csv").write_text(table())
    with pytest.raises(InputError, match="one of the records"):
        replay(tmp_path, "--csv", tmp_path / "r.csv")


def test_inspect_needs_no_relay_and_its_draft_is_refused_until_filled_in(tmp_path):
    record, draft = tmp_path / "r.csv", tmp_path / "r.toml"
    record.write_text(table())
    found = json.loads(run("inspect", record, "--json").stdout)
    assert (found["samples"], found["frequency_hz"], found["current_sets"]) == (480, 50, [[4, 5, 6]])
    assert "1600 Hz" in run("inspect", record, "--draft", draft).stdout
    with pytest.raises(InputError, match="length_km: is missing"):
        load_relay(draft)
    draft.write_text(draft.read_text().replace("# length_km", "length_km").replace("# z", "z"))
    assert load_relay(draft).channels.va == "VA"
    with pytest.raises(InputError, match="exists already"):
        run("inspect", record, "--draft", draft)


@pytest.mark.parametrize("forks", [True, False])
def test_helpers_replay_a_folder_in_order_and_as_one_process_does(tmp_path, monkeypatch, forks):
    for number in range(9):
        samples = FAULT if number % 2 else waves()
        write_comtrade(Record(f"r{number}", 1 / (TIMES_S[1] - TIMES_S[0]), samples), tmp_path / f"r{number}.cfg", 60)
        (tmp_path / f"r{number}.toml").write_text("kv = " if number == 6 else RELAY_TOML)
    alone, here, outcome = replay(tmp_path, "--json", "--workers", 1), [], replaying.Replay.outcome
    monkeypatch.setattr(replaying, "are_worth_starting", lambda *_: True)
    monkeypatch.setattr(helpers, "_forks", lambda _: forks and sys.platform == "linux")
    monkeypatch.setattr(replaying.Replay, "outcome", lambda how, files: here.append(files.name) or outcome(how, files))
    helped = replay(tmp_path, "--json", "--workers", 2)
    assert here == ["r0", "r1"]
    assert (helped.stdout, helped.stderr, helped.exit_code) == (alone.stdout, alone.stderr, 1)
    assert [json.loads(line).get("event") for line in helped.stdout.splitlines()][4:8] == [
        "none",
        "fault",
        None,
        "fault",
    ]


@pytest.mark.parametrize("forks", [True, False])
def test_helpers_share_no_place_in_a_large_archive(tmp_path, monkeypatch, forks):
    write_comtrade(Record("r", 1 / (TIMES_S[1] - TIMES_S[0]), FAULT), tmp_path / "r.cfg", 60)
    with zipfile.ZipFile(archive := tmp_path / "all.zip", "w", zipfile.ZIP_DEFLATED) as packing:
        packing.writestr("relay.toml", RELAY_TOML)
        for number, suffix in product(range(60), (".cfg", ".dat")):
            packing.write(tmp_path / f"r{suffix}", f"r{number:02}{suffix}")
    monkeypatch.setattr(replaying, "are_worth_starting", lambda *_: True)
    monkeypatch.setattr(helpers, "_forks", lambda _: forks and sys.platform == "linux")
    lines = replay(archive, "--json", "--workers", 2).stdout.splitlines()
    assert [json.loads(line).get("event") for line in lines] == ["fault"] * 60


def test_a_long_compilation_is_announced_once_and_a_cached_run_says_nothing(monkeypatch, capsys):
    started = []
    monkeypatch.setattr(first_use, "_NOTICED_S", -1)
    monkeypatch.setattr(first_use, "core_count", lambda: 2)
    monkeypatch.setattr(first_use, "python_command", lambda *given: started.append(given) or [sys.executable, "-c", ""])
    with first_use.first_use("hybrid"):
        pass
    assert not started and not capsys.readouterr().err
    with first_use.first_use("hybrid"):
        for number in range(3):
            assert numba.njit(lambda value: value + 1)(number) == number + 1
    assert started == [("zonewise.first_use", "hybrid")]
    assert capsys.readouterr().err.count("compiling for this machine") == 1


def test_the_helper_of_a_first_use_compiles_what_the_engine_calls(monkeypatch):
    monkeypatch.setattr(sys, "argv", ["", "hybrid"])
    monkeypatch.setattr(gc, "set_threshold", lambda _: None)
    first_use.main()
    assert len(judging.act.signatures) == 1
