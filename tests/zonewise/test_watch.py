"""`zonewise watch`: relay files by name, pairing, bad files, slow copies and restarts."""

import csv
import os
import shutil
import sys
import time
from dataclasses import replace

import pytest

from relaying.errors import InputError, StorageError
from relaying.record import StatusChannel
from relaying.relay import save_relay
from tests.support.circuits import LINE, relay
from tests.support.two_ends import Network
from tests.zonewise.test_pairs import END_ZONE, MIDDLE, save
from tests.zonewise.test_replay import run
from zonewise.watching import deciding
from zonewise.watching.arrivals import Arrival, Settling
from zonewise.watching.relay_library import Heading, RelayLibrary


@pytest.fixture
def inbox(tmp_path):
    (tmp_path / "in").mkdir()
    return tmp_path / "in"


def watch(inbox, *more, out="out"):
    """The files that it decided, and the table."""
    result = run(
        "watch", inbox, "--out", inbox.parent / out, "--once", "--scheme", "quadrilateral", "--settle-s", 0, *more
    )
    assert result.exit_code == 0
    with (inbox.parent / out / "events.csv").open(encoding="utf-8-sig") as file:
        return [line.split(":")[0] for line in result.stdout.splitlines()], list(csv.DictReader(file))


def test_the_worst_comes_first_and_a_bad_file_stops_nothing(inbox):
    silent = (StatusChannel("TRIP", False, ()),)
    save(inbox / "old", MIDDLE[0], 0)
    save(inbox / "new", MIDDLE[0], 86_500)
    save(inbox / "quiet", Network().records()[0], 200_000)
    save(inbox / "stuck", replace(Network().faulted("BC", 9, 2)[0], status=silent), -86_500)
    (inbox / "=<b>broken.cfg").write_text("nothing")
    (inbox / "typo.toml").write_text("kv = ")
    _, rows = watch(inbox)
    assert [(row["file"], row["priority"]) for row in rows] == [
        ("stuck.cfg", "failed_to_trip"),
        ("'=<b>broken.cfg", "not_read"),
        ("typo.toml", "not_read"),
        ("new.cfg", "trip"),
        ("old.cfg", "trip"),
        ("quiet.cfg", "none"),
    ]
    assert rows[4]["date"].startswith("2024-05-01 12:00:00.1")
    page = (inbox.parent / "out/index.html").read_text()
    assert "<b>broken" not in page and f'href="{rows[0]["report"]}"' in page
    assert 'src="plotly.min.js"' in (inbox.parent / "out" / rows[0]["report"]).read_text()
    assert (inbox.parent / "out/reports/plotly.min.js").is_file()
    for name in ("=<b>broken.cfg", "typo.toml", "old.cfg"):
        (inbox / name).unlink()
    assert watch(inbox) == ([], [rows[0], *rows[3:]])


def test_the_ends_are_paired_as_they_arrive_and_parted_if_one_changes(inbox):
    save(inbox / "north/a", END_ZONE[0])
    assert watch(inbox)[1][0]["trip"] == "false"
    save(inbox / "south/b", END_ZONE[1], 3)
    rows = {row["file"]: row for row in watch(inbox)[1]}
    assert [rows["north/a.cfg"][key] for key in ("decided_by", "remote_file")] == ["transfer_trip", "south/b.cfg"]
    assert float(rows["south/b.cfg"]["distance_pu"]) == pytest.approx(0.05, abs=0.005)
    save(inbox / "south/b", END_ZONE[1], 500)
    assert [row["remote_file"] for row in watch(inbox)[1]] == ["", ""]


def test_a_record_waits_for_its_relay_file_and_follows_its_changes(inbox):
    save(inbox / "event", replace(MIDDLE[0], name="North Gate")).with_suffix(".toml").unlink()
    (relays := inbox.parent / "relays").mkdir()
    assert "station 'North Gate'" in watch(inbox, "--relays", relays)[1][0]["error"]
    distances_pu = []
    for factor in (1, 2):
        line = dict(relay().line) | {"z1_ohm": factor * LINE.z1_ohm}
        save_relay(relay(identity={"station": "NORTH-GATE"}, line=line), relays / "any.toml")
        distances_pu += [float(row["distance_pu"]) for row in watch(inbox, "--relays", relays)[1]]
    assert distances_pu == pytest.approx([0.45, 0.225], abs=0.02)
    save_relay(relay(), relays / "elsewhere.toml")
    assert watch(inbox, "--relays", relays)[0] == []


@pytest.mark.parametrize(
    ("station", "circuits", "texts", "found"),
    [
        ("North", ["L 1"], [], ["one"]),
        ("north", [], ["IA L-12"], ["twelve"]),
        ("North", ["L1", "L12"], [], ["one", "twelve"]),
        ("South", [], ["AB.1"], ["AB_at_South"]),
        ("North", [], [], "fits 2 relay files"),
        ("North", ["L7"], [], "has no relay file"),
        ("South", ["CD"], [], "has no relay file"),
    ],
)
def test_a_relay_file_is_found_by_station_and_line(tmp_path, station, circuits, texts, found):
    for name, line in (("one", "L1"), ("twelve", "L12")):
        save_relay(
            relay(identity={"station": "North", "line": line}, channels={"ia": f"IA {line}"}), tmp_path / f"{name}.toml"
        )
    save_relay(relay(), tmp_path / "AB_at_South.toml")
    library, heading = RelayLibrary(), Heading(station, "", circuits, texts, [])
    library.refresh(Arrival(path, "", 0) for path in sorted(tmp_path.iterdir()))
    if isinstance(found, str):
        with pytest.raises(InputError, match=found):
            library.relays_for(tmp_path / "x.cfg", heading)
    else:
        assert [entry.path.stem for entry in library.relays_for(tmp_path / "x.cfg", heading)] == found


def test_a_file_that_is_still_growing_waits(tmp_path, monkeypatch):
    settling, ahead_s = Settling(5), time.time() + 3600  # by a file server's clock
    answers = []
    for now_s, signature in ((0, "1 kB"), (4, "2 kB"), (8, "2 kB"), (9.5, "2 kB")):
        monkeypatch.setattr(time, "monotonic", lambda now_s=now_s: now_s)
        settling.begin_round()
        answers.append(settling.has_settled(Arrival(tmp_path, signature, ahead_s)))
    assert answers == [False, False, False, True]
    assert settling.has_settled(Arrival(tmp_path / "old", "", time.time() - 6))


def test_a_stalled_copy_is_decided_again_when_it_is_whole(inbox):
    data = save(inbox / "event", MIDDLE[0]).with_suffix(".dat")
    whole = data.read_bytes()
    data.write_bytes(whole[: len(whole) // 4])
    assert watch(inbox)[1][0]["trip"] != "true"
    data.write_bytes(whole)
    assert [row["trip"] for row in watch(inbox)[1]] == ["true"]


@pytest.mark.parametrize(("workers", "lost"), [(1, []), (2, ["north/1.cfg"])])
def test_an_interrupted_run_goes_on_to_the_same_index(inbox, monkeypatch, workers, lost):
    for number, pair in enumerate((END_ZONE, MIDDLE)):
        for folder, record in zip(("north", "south"), pair, strict=True):
            save(inbox / folder / str(number), record, 100 * number)
    watch(inbox, "--workers", 1, out="whole")
    written, write_file = [], deciding.write_file

    def fill_the_disk(path, content):
        written.append(path)
        if len(written) == 4:  # between the two reports of a pair
            raise StorageError("full")
        write_file(path, content)

    monkeypatch.setattr(deciding, "write_file", fill_the_disk)
    with pytest.raises(StorageError):
        watch(inbox, "--workers", workers)
    decided = [name.split()[0] for name in watch(inbox, "--workers", workers)[0]]
    assert decided == [*lost, "south/0.cfg", "north/0.cfg", "south/1.cfg", "north/1.cfg"]
    assert {path.name for path in (inbox.parent / "out/reports").glob("*.html")} == {
        path.name for path in (inbox.parent / "whole/reports").glob("*.html")
    }
    for name in ("events.csv", "index.html"):
        assert (inbox.parent / "out" / name).read_bytes() == (inbox.parent / "whole" / name).read_bytes()
    assert watch(inbox)[0] == []


@pytest.mark.skipif(sys.platform != "linux", reason="only a fork inherits the patch")
def test_helpers_draw_the_reports_and_one_that_fails_stops_no_other(inbox, monkeypatch):
    for number in range(4):
        save(inbox / str(number), MIDDLE[0], 10**6 * number)

    def report(record, *_):
        if record.name == "2" and failing:
            raise ValueError("no picture")
        return str(os.getpid())

    monkeypatch.setattr(deciding, "event_report", report)
    failing = False
    watch(inbox, "--workers", 2, out="sound")
    drawn_by = [path.read_text() for path in sorted((inbox.parent / "sound/reports").glob("*.html"))]
    assert [pid == str(os.getpid()) for pid in drawn_by] == [True, False, False, False]
    failing = True
    decided, rows = watch(inbox, "--workers", 2)
    assert decided == ["0.cfg", "1.cfg", "3.cfg"] and sum("no picture" in str(row) for row in rows) == 1


def test_odd_files_and_an_index_inside_the_folder(inbox):
    save(inbox / "event", MIDDLE[0])
    shutil.make_archive(str(inbox.parent / "packed"), "zip", inbox)
    shutil.move(inbox.parent / "packed.zip", inbox)
    (inbox / os.fsdecode(b"\xff.cfg")).write_text("nothing")
    (inbox / "dead.cfg").symlink_to("nowhere")
    os.mkfifo(inbox / "pipe.toml")
    for _ in range(2):
        assert [row["priority"] for row in watch(inbox, out="in/index")[1]] == ["not_read"] * 3 + ["trip"] * 2


def test_somebody_elses_page_is_not_overwritten(inbox):
    (inbox.parent / "out").mkdir()
    (inbox.parent / "out/index.html").write_text("mine")
    with pytest.raises(InputError, match="was not written by"):
        watch(inbox)
