import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from relaying.errors import InputError
from relaying.formats.scanner import NumberTable
from tests.support.recorder_files import RATE_HZ, TIMES_S, error_pu, read, relay_with, table, waves

KILO = waves() / 1e3
TABLES = {
    "plain": table(),
    "german": table(
        "Störschrieb 3\n\nZeit [ms];UL1 [kV];UL2 [kV];UL3 [kV];IL1 [kA];IL2 [kA];IL3 [kA]",
        TIMES_S * 1e3,
        KILO,
        ";",
        ",",
    ),
    "units row": table("t\tVa\tVb\tVc\tIa\tIb\tIc\ns\tkV\tkV\tkV\tkA\tkA\tkA", samples=KILO, separator="\t"),
    "suffixes": table("time_us,va_kV,vb_kV,vc_kV,ia_A,ib_A,ic_A", TIMES_S * 1e6, waves() / ([1e3] * 3 + [1] * 3)),
    "phase after underscore": table("t,V_A,V_B,V_C,I_A,I_B,I_C"),
    "phase in brackets": table("t,V(A),V(B),V(C),I(A),I(B),I(C)"),
    "aligned": table("#  t (s)   Va   Vb   Vc   Ia   Ib   Ic", separator="   "),
    "atp": table("t;v:BUSA;v:BUSB;v:BUSC;c:BUSA-LA;c:BUSB-LB;c:BUSC-LC", separator=";"),
    "simulink": table("Time,Vabc(1),Vabc(2),Vabc(3),Iabc(1),Iabc(2),Iabc(3)"),
    "quoted commas": '"'
    + table(separator="|", decimal_mark=",", header="t|VA|VB|VC|IA|IB|IC")
    .replace("|", '","')
    .replace("\n", '"\n"')[:-1],
    "spreadsheet": table("sep=,\nTitle,,,,,,\n,,,,,,\ntime,VA,VB,VC,IA,IB,IC").replace("\n", ",,\r\n")
    + ",,,\nTotal,1,2\n",
    "numbers in the title": table("Rate,1600\nRun,3,of,4\ntime,VA,VB,VC,IA,IB,IC"),
    "late start": table(times=TIMES_S + 86_400).replace("time", "time (s)"),
    "rounded times": table(times=TIMES_S.round(4)),
}


@pytest.mark.parametrize("name", TABLES)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_tables_as_tools_write_them(name, encoding):
    record = read({"r.csv": TABLES[name].encode(encoding)})
    assert (record.sample_rate_hz, len(record.samples), record.warnings) == (pytest.approx(RATE_HZ, 1e-5), 480, ())
    assert error_pu(record) < 1e-3


def test_an_index_column_and_clock_times():
    lines = table().splitlines()
    rows = [f"{k},2024-05-01 10:00:{TIMES_S[k]:09.6f},{line.partition(',')[2]}" for k, line in enumerate(lines[1:])]
    assert error_pu(read("\n".join([f",{lines[0]}", *rows]))) < 1e-6


def test_variable_steps_with_a_repeated_instant():
    steps_s = np.random.default_rng(1).uniform(1e-5, 1e-3, 600)
    steps_s[[0, 300]] = 0
    times_s = np.cumsum(steps_s)
    record = read(table(times=times_s, samples=waves(times_s)))
    assert error_pu(record) < 1e-4
    assert record.warnings == ()


def test_pscad_kilo_units_are_guessed_with_a_warning_or_set_in_the_relay_file():
    text = table("Domain,Va,Vb,Vc,Ia,Ib,Ic", samples=KILO)
    guessed, told = read(text), read(text, relay_with('[channels]\nvoltage_unit = "kV"\ncurrent_unit = "kA"'))
    assert max(error_pu(guessed), error_pu(told)) < 1e-6
    assert "kV and kA" in guessed.warnings[0]
    assert told.warnings == ()


def test_columns_without_names_can_be_numbered():
    relay = relay_with("[channels]\nva = 1\nvb = 2\nvc = 3\nia = 4\nib = 5\nic = 6")
    assert error_pu(read(table(header=""), relay)) < 1e-6


@pytest.mark.parametrize("cell", ["", "#N/A", "NaN", "--"])
def test_a_cell_without_a_value_is_a_gap(cell):
    record = read(table().replace(f"{waves()[99, 4]:.9g}", cell, 1))
    assert error_pu(record) < 1e-6
    assert "bridged" in record.warnings[0]


def test_a_table_cut_inside_its_last_number_loses_that_row():
    assert error_pu(read(table()[:-10])) < 1e-6


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (table(samples=waves() / 187e3), "per unit"),
        (table(decimal_mark=","), "headings over"),
        (table(times=np.arange(480)), "has no unit"),
        (table(times=TIMES_S[::-1]), "goes back"),
        (table("x,VA,VB,VC,IA,IB,IC"), "no column of times"),
        (table("t,VA (pu),VB (pu),VC (pu),IA,IB,IC"), "not in volts"),
        (table(separator=";", header="t;VA;VB;VC;IA;IB;IC").replace(";18", ";18'"), "is no number"),
        (table("t;VA;VB;VC;IA;IB;IC", samples=waves().round(), separator=";").replace(";18", ";1 8"), "is no number"),
        ("a letter\nto someone\n", "no rows of numbers"),
    ],
    ids=lambda value: value[:20],
)
def test_what_is_ambiguous_is_refused(text, complaint):
    with pytest.raises(InputError, match=complaint):
        read(text)


@settings(max_examples=200, derandomize=True, deadline=None)
@given(
    st.floats(-1e30, 1e30).filter(lambda x: x == 0 or abs(x) > 1e-30), st.sampled_from(["{!r}", "{:+.9E}", " {:f} "])
)
def test_the_scanner_reads_numbers_as_python_does(value, form):
    text = form.format(value)
    assert NumberTable("", f"x,{text},y".encode()).read([1]).values[0, 0] == pytest.approx(float(text), 1e-14, 0)
