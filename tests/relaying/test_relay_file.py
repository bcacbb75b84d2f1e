import cmath
import json
import math
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import relaying
from relaying.errors import InputError
from relaying.plausibility import check_relay
from relaying.relay import Relay, load_relay, parse_relay, save_relay
from relaying.values import format_complex, parse_complex
from tests.support.recorder_files import RELAY, RELAY_TOML, relay_with

POLAR = cmath.rect(51, math.radians(85))


@pytest.mark.parametrize(
    ("typed", "value"),
    [
        *[(text, 4 + 50j) for text in ("4+50j", "4 + j50", "4+50i", "4 + j*50 Ω", "(4+50J)", "4+j50 ohms", [4, 50])],
        *[(text, POLAR) for text in ("51@85", "51∠85°", "51 < 85 deg", "51 Ω ∠ 85º")],
        ("j50", 50j),
        ("4−j5", 4 - 5j),
    ],
)
def test_complex_values_as_people_type_them(typed, value):
    assert parse_complex(typed) == pytest.approx(value)


@pytest.mark.parametrize("typed", ["4,2+50,8j", "4 50", "nan", "inf", "", "j", "1_0j", True, [1, 2, 3], [True, 2]])
def test_other_values_are_refused(typed):
    with pytest.raises(ValueError, match=r"complex|finite"):
        parse_complex(typed)


@settings(max_examples=50, derandomize=True)
@given(st.complex_numbers(max_magnitude=1e9, allow_nan=False))
def test_a_written_value_reads_back(value):
    assert parse_complex(format_complex(value)) == value


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize(
    ("old", "new"),
    [("\n", "\r\n"), ('"4+40j"', "“4+40j”"), ('"4+40j"', "4 + j40  # Ost"), (" = ", "\xa0= "), ("230", "230.")],
)
def test_a_file_is_read_as_editors_save_it(encoding, old, new):
    assert parse_relay(f"# Süd, 85°\n{RELAY_TOML.replace(old, new)}".encode(encoding), "r") == RELAY


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("length_km = 100", "length_km = 100,5", "line 5: .*decimal point"),
        ("length_km = 100", 'length_km = "100,5"', "line.length_km: .*decimal point"),
        ("length_km = 100", "length_km = 100 km", "line.length_km: .*number alone"),
        ("length_km = 100", "length_km = true", "line.length_km: must be a number"),
        ("length_km", "lenght_km", "Did you mean length_km"),
        ("kv = 230", "kv = 230000", "kv: is in kilovolts: write 230"),
        ("kv = 230", "kv = 230\nkv = 400", "given twice"),
        ("kv = 230", "format_version = 2\nnew_key = 1", "format_version: is newer.*Upgrade"),
        ("kv = 230", "kv = " + "[" * 5000, "nested too deeply"),
        ("kv = 230", "a" + ".a" * 100_000 + " = 1", "nested too deeply"),
        ("kv = 230", "#" * 9_000_000, "over the limit"),
    ],
    ids=lambda text: text[:24],
)
def test_a_slip_is_refused_with_its_place_and_mend(old, new, complaint):
    with pytest.raises(InputError, match=complaint):
        parse_relay(RELAY_TOML.replace(old, new).encode(), "r.toml")


def test_secondary_ohms_are_converted_once(tmp_path):
    relay = relay_with('[ratios]\nct = "1200/5"\nvt = "240000:100"\nohms = "secondary"\n[zone1]\nreach_pu = 0.7')
    assert (relay.line.z1_ohm, relay.line.length_km, relay.zone1.resistive_reach_ohm) == (40 + 400j, 100, 100)
    save_relay(relay, tmp_path / "r.toml")
    assert load_relay(tmp_path / "r.toml") == relay
    assert hash(Relay.model_validate(relay)) == hash(relay)


def test_secondary_ohms_are_converted_from_json_too():
    keys = RELAY.model_dump(mode="json") | {"ratios": {"ct": 200, "vt": 400, "ohms": "secondary"}}
    relay = Relay.model_validate_json(json.dumps(keys))
    assert (relay.line.z0_ohm, relay.zone1.resistive_reach_ohm) == (48 + 240j, 200)


def test_the_starter_file_is_valid_with_or_without_its_options():
    text = (Path(relaying.__file__).parent / "examples" / "relay.toml").read_text()
    assert check_relay(parse_relay(text.encode(), "starter")) == []
    lines = [line.removeprefix("# ") if " = " in line or line.startswith("# [") else line for line in text.split("\n")]
    assert parse_relay("\n".join(lines).encode(), "starter").channels.ia == "IAW"
