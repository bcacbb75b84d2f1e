import pytest

from relaying.errors import InputError
from relaying.formats import read_record, read_record_files
from relaying.formats.reading import read_with_relay
from relaying.formats.sources import find_records
from tests.support.recorder_files import RELAY, RELAY_TOML, Comtrade, error_pu, table, zipped

FILES = Comtrade(data_type="BINARY").files()


def test_an_upload_brings_its_own_relay_file_and_may_be_an_archive():
    inside = {f"deep/{name}": content for name, content in FILES.items()} | {"__MACOSX/deep/._r.cfg": b"\0"}
    record, relay = read_record_files({"night.ZIC": zipped(inside), "line 4.toml": RELAY_TOML.encode()})
    assert (record.name, relay) == ("night", RELAY)
    assert error_pu(record) < 1e-4


def test_an_uploads_names_are_never_paths(tmp_path):
    (tmp_path / "r.dat").write_bytes(FILES["r.dat"])
    with pytest.raises(InputError, match=r"no \.dat"):
        read_record_files({str(tmp_path / "r.cfg"): FILES["r.cfg"]}, RELAY)


@pytest.mark.parametrize(
    ("files", "complaint"),
    [
        ({"r.zip": zipped(FILES | {"r.hdr": b" " * 3_000_000})}, "over the limit"),
        ({"r.zip": zipped({"inner.zip": zipped(FILES)})}, "holds no record"),
        ({"r.zip": zipped(FILES)[:-30]}, "cannot be unpacked"),
        (FILES | {"s.csv": b""}, "2 records"),
        ({"r.dat": b""}, "none of them"),
        (FILES, "no relay file"),
    ],
)
def test_a_bad_upload_is_refused(files, complaint):
    with pytest.raises(InputError, match=complaint):
        read_record_files(files, limit_bytes=2_000_000)


def test_a_folder_gives_each_record_once_and_a_bad_one_fails_alone(tmp_path):
    contents = {
        "a.CFG": FILES["r.cfg"],
        "A.Dat": FILES["r.dat"],
        "b.csv": table().encode(),
        "c.zip": b"no",
        "x.txt": b"",
    }
    for name, content in contents.items():
        (tmp_path / name).write_bytes(content)
    found = find_records([tmp_path, tmp_path / "A.Dat"])
    assert [files.name for files in found] == ["a", "b", "c"]
    assert max(error_pu(read_with_relay(files, RELAY)[0]) for files in found[:2]) < 1e-4
    with pytest.raises(InputError, match=r"c\.zip"):
        read_with_relay(found[2], RELAY)


def test_an_archive_of_many_records(tmp_path):
    (tmp_path / "all.zip").write_bytes(zipped({f"{k}{name}": FILES[name] for k in range(20) for name in FILES}))
    records = [read_with_relay(files, RELAY)[0] for files in find_records([tmp_path / "all.zip"])]
    assert {record.name for record in records} == {f"{k}r" for k in range(20)}


def test_a_record_is_read_without_any_relay(tmp_path):
    (tmp_path / "r.txt").write_text(table())
    assert error_pu(read_record(tmp_path / "r.txt")) < 1e-6
    with pytest.raises(InputError, match="cannot be read"):
        read_record(tmp_path / "absent.cfg")
