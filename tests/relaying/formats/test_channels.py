import numpy as np
import pytest

from relaying.errors import InputError
from relaying.formats.channels import phase_sets
from relaying.formats.recording import AnalogChannel
from tests.support.recorder_files import Comtrade, error_pu, read, relay_with, waves


@pytest.mark.parametrize(
    "names",
    [
        "Va|Vb|Vc|Ia|Ib|Ic",
        "UL1|UL2|UL3|IL1|IL2|IL3",
        "U_L1-E|U_L2-E|U_L3-E|I_L1|I_L2|I_L3",
        "VR|VS|VT|IR|IS|IT",
        "VR|VY|VB|IR|IY|IB",
        "Van|Vbn|Vcn|Ia|Ib|Ic",
        "V1|V2|V3|I1|I2|I3",
        "Vabc:1|Vabc:2|Vabc:3|Iabc:1|Iabc:2|Iabc:3",
        "Ea|Eb|Ec|Isa|Isb|Isc",
        "v:BUSA|v:BUSB|v:BUSC|c:BUSA-X0001A|c:BUSB-X0001B|c:BUSC-X0001C",
        "Phase A voltage|Phase B voltage|Phase C voltage|Phase A current|Phase B current|Phase C current",
        "A相电压|B相电压|C相电压|A相电流|B相电流|C相电流",
        "Uа|Uв|Uс|Iа|Iв|Iс",
    ],
)
def test_usual_names_are_found_in_any_order_without_units(names):
    order = [5, 0, 3, 2, 1, 4]
    analog = [AnalogChannel(names.split("|")[k]) for k in order] + [AnalogChannel("IN"), AnalogChannel("3U0")]
    found = phase_sets(analog, "voltage") + phase_sets(analog, "current")
    assert [[order[index] for index in members] for members in found] == [[0, 1, 2], [3, 4, 5]]


def test_phase_fields_serve_where_names_say_nothing():
    assert error_pu(read(Comtrade(names=("F5", "x", "y", "z", "F1", "w"), phases="RSTRST").files())) < 1e-4


def test_line_to_line_and_rms_channels_are_no_candidates():
    names = ["VAB", "VBC", "VCA", "VA RMS", "VB RMS", "VC RMS", "VA", "VB", "VC"]
    analog = [AnalogChannel(name, "kV", "ABC"[k % 3]) for k, name in enumerate(names)]
    assert phase_sets(analog, "voltage") == [(6, 7, 8)]


def two_lines():
    names = ("VA", "VB", "VC", "East Ia", "East Ib", "East Ic", "West Ia", "West Ib", "West Ic")
    samples = np.hstack([waves(), -waves()[:, 3:]])
    parts = Comtrade(samples=samples, names=names, phases="ABC" * 3, units=("V",) * 3 + ("A",) * 6)
    parts.ratios, parts.skews_us = ("1,1,P",) * 9, (0,) * 9
    return parts.files()


def test_several_lines_are_listed_with_a_table_that_can_be_pasted():
    with pytest.raises(InputError, match="West Ib") as refusal:
        read(two_lines())
    message = str(refusal.value)
    assert error_pu(read(two_lines(), relay_with(message[message.index("[channels]") :]))) < 1e-4


def test_one_name_picks_its_set_and_a_sign_can_be_changed():
    relay = relay_with('[channels]\nia = "west IA"\nreversed = ["ia", "ib", "ic"]')
    assert error_pu(read(two_lines(), relay)) < 1e-4


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ('ia = "Wesst Ia"', 'Did you mean "West Ia"'),
        ("ia = 10", "from 1 to 9"),
        ("ia = 0", "from 1 to 9"),
        ("ia = 4\nib = 4\nic = 6", "named twice"),
        ("va = 7\nia = 4", "is a current"),
    ],
)
def test_a_wrong_channel_is_refused(line, complaint):
    with pytest.raises(InputError, match=complaint):
        read(two_lines(), relay_with(f"[channels]\n{line}"))
