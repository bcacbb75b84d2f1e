import re
from datetime import datetime

import comtrade
import numpy as np
import pytest

from relaying.errors import InputError
from relaying.formats import read_record, write_comtrade
from relaying.record import Record, StatusChannel
from tests.support.recorder_files import RATE_HZ, RELAY, TIMES_S, Comtrade, error_pu, read, relay_with, waves

QUANTUM = 5e-5


@pytest.mark.parametrize("data_type", ["ASCII", "BINARY", "BINARY32", "FLOAT32"])
@pytest.mark.parametrize("year", ["", "1997", "1999", "2001", "2013"])
@pytest.mark.parametrize("packing", [Comtrade.files, Comtrade.cff])
def test_every_revision_and_data_type(year, data_type, packing):
    record = read(packing(Comtrade(year=year, data_type=data_type)))
    assert (record.sample_rate_hz, len(record.samples), record.warnings) == (RATE_HZ, 480, ())
    assert error_pu(record) < QUANTUM
    assert record.status == (StatusChannel("TRIP", False, (100 / RATE_HZ,)),)


@pytest.mark.parametrize(
    ("year", "date"),
    [("", "04/03/20,10:00:00.25"), ("1999", "03/04/2020,10:00:00.250000"), ("2013", "2020-04-03,10:00:00.25")],
)
def test_dates(year, date):
    assert read(Comtrade(year=year, date=date).files()).recorded_at == datetime(2020, 4, 3, 10, 0, 0, 250000)


@pytest.mark.parametrize(
    ("encoding", "place"),
    [
        ("gbk", "母线电压"),
        ("cp1251", "Шины"),
        ("cp1251", "Ш"),
        ("latin-1", "Süd"),
        ("utf-16", "Шины"),
        ("utf-8-sig", "é"),
    ],
)
def test_a_channel_is_found_by_its_name_in_any_encoding(encoding, place):
    names = (f"{place} x", "VB", "VC", "IA", "IB", "IC")
    relay = relay_with(f'[channels]\nva = "{place} x"\nvb = 2\nvc = 3')
    assert error_pu(read(Comtrade(names=names, encoding=encoding).files(), relay)) < QUANTUM


def test_commas_in_names_blank_lines_and_padding():
    files = Comtrade(names=("Bus 1, VA", "Bus 1, VB", "Bus 1, VC", "IA", "IB", "IC")).files()
    files = {name.upper(): content.replace(b"\r\n", b"\r\n\r\n") + b"\x1a" * 9 for name, content in files.items()}
    assert error_pu(read(files)) < QUANTUM


def test_secondary_values_and_kilo_units():
    stored = waves() / ([2000] * 3 + [240e3] * 3)
    parts = Comtrade(samples=stored, units=("V",) * 3 + ("kA",) * 3, ratios=("230000,115,S",) * 3 + ("1200,5,s",) * 3)
    assert error_pu(read(parts.files())) < QUANTUM


def test_a_file_without_ratios_takes_the_relay_files():
    files = Comtrade(year="", samples=waves() / ([2000] * 3 + [240] * 3)).files()
    record = read(files, relay_with('[ratios]\nct = "1200/5"\nvt = 2000\nohms = "primary"'))
    assert error_pu(record) < QUANTUM
    assert "secondary" in record.warnings[0]


def test_a_vt_ratio_in_kv_over_volts_is_mended_with_a_warning():
    parts = Comtrade(samples=waves() / ([2300] * 3 + [1] * 3), ratios=("230,100,S",) * 3 + ("1,1,P",) * 3)
    record = read(parts.files())
    assert error_pu(record) < QUANTUM
    assert "VT ratio" in record.warnings[0]


@pytest.mark.parametrize("numbers", ["0,31,0,0", "0,31,0,0,0", "0,31,0,0,0,0"])
def test_decimal_commas_in_a_1991_file_are_refused(numbers):
    parts = Comtrade(year="")
    cfg = re.sub(r"(IA,A,,A),[^,]*,0,0", rf"\1,{numbers}", parts.cfg())
    with pytest.raises(InputError, match="decimal commas"):
        read(parts.files() | {"r.cfg": cfg.encode()})


def test_skew_is_undone():
    skews_us = (0, 50, 100, 150, 200, 250)
    samples = np.column_stack([waves(TIMES_S + skew * 1e-6)[:, k] for k, skew in enumerate(skews_us)])
    assert error_pu(read(Comtrade(samples=samples).files())) > 0.05
    assert error_pu(read(Comtrade(samples=samples, skews_us=skews_us).files())) < 2 * QUANTUM


@pytest.mark.parametrize(
    ("year", "data_type", "mark"),
    [
        ("", "ASCII", 999999),
        ("1999", "ASCII", 99999),
        ("2013", "ASCII", ""),
        ("1999", "ASCII", "1#.x"),
        ("1999", "BINARY", -(2**15)),
        ("2013", "BINARY32", -(2**31)),
        ("2013", "FLOAT32", float("nan")),
    ],
)
def test_a_missing_value_is_bridged_with_a_warning(year, data_type, mark):
    record = read(Comtrade(year=year, data_type=data_type, marks={(50, 0): mark, (51, 0): mark}).files())
    assert error_pu(record) < 2 * QUANTUM
    assert "bridged" in record.warnings[0]


def test_a_clipped_value_is_not_taken_for_a_missing_one():
    trough = int(waves()[:, 3].argmin())
    files = Comtrade(data_type="BINARY", marks={(trough, 3): -32768}).files()
    files["r.cfg"] = files["r.cfg"].replace(b"-32767", b"-32768")
    assert read(files).warnings == ()


@pytest.mark.parametrize("data_type", ["ASCII", "BINARY"])
@pytest.mark.parametrize("padding", [b"", b"\x00" * 4000])
def test_a_cut_file_gives_only_the_samples_that_it_holds(data_type, padding):
    files = Comtrade(data_type=data_type).files()
    for cut in range(5000, 5060):
        record = read(files | {"r.dat": files["r.dat"][:cut] + padding})
        assert error_pu(record) < QUANTUM
        assert "cut short" in record.warnings[0]


def test_a_row_more_than_declared_is_used():
    record = read(Comtrade(rates=[(RATE_HZ, 479)]).files())
    assert len(record.samples) == 480
    assert "more than" in record.warnings[0]


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("8,6A,2D", "10000000000,9999999998A,2D", "limit"),
        ("8,6A,2D", "8,7A,1D", "channel counts"),
        (",0,0,-32767", ",5,0,0,-32767", "decimal commas"),
        ("ASCII", "BINARY", "does not hold BINARY"),
        ("ASCII", "EBCDIC", "none of"),
        ("1600,480", "fast,480", "should be a number"),
    ],
)
def test_a_bad_cfg_is_refused_with_its_cause(old, new, complaint):
    parts = Comtrade()
    with pytest.raises(InputError, match=complaint):
        read(parts.files() | {"r.cfg": parts.cfg().replace(old, new).encode()})


def test_a_huge_declared_count_allocates_nothing():
    assert len(read(Comtrade(data_type="BINARY", rates=[(RATE_HZ, 10**14)]).files()).samples) == 480


def test_two_thousand_channels():
    names = (*(f"Spare {k}" for k in range(1994)), "VA", "VB", "VC", "IA", "IB", "IC")
    parts = Comtrade(TIMES_S[:64], np.tile(waves()[:64], 334)[:, -2000:], data_type="BINARY", names=names)
    parts.phases, parts.units = " " * 1994 + "ABCABC", ("deg",) * 1994 + parts.units
    parts.ratios, parts.skews_us = ("1,1,P",) * 2000, (0,) * 2000
    assert error_pu(read(parts.files())) < QUANTUM


@pytest.mark.parametrize("binary", [True, False])
def test_what_is_written_is_read_back_by_us_and_by_the_comtrade_package(tmp_path, binary):
    status = (StatusChannel("52A", True, (0.1, 0.2)),)
    written = Record("a,b", RATE_HZ, waves(fault_at_s=0.1), status=status, recorded_at=datetime(2024, 5, 1))
    write_comtrade(written, tmp_path / "out.cfg", binary=binary)
    record, peer = read_record(tmp_path / "out.cfg", RELAY), comtrade.load(str(tmp_path / "out.cfg"))
    assert error_pu(record, fault_at_s=0.1) < QUANTUM
    assert (record.status, record.recorded_at) == (status, written.recorded_at)
    np.testing.assert_allclose(np.array(peer.analog).T, record.samples, rtol=1e-6)
    assert (peer.frequency, list(peer.status[0][159:161])) == (50, [1, 0])
