import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from relaying.errors import InputError
from relaying.formats.timebase import interpolate
from tests.support.recorder_files import RATE_HZ, TIMES_S, Comtrade, error_pu, read, table, waves

STAMPS = [round(time_s * 1e6) for time_s in TIMES_S]


def segments(*parts):
    """Times and COMTRADE rates for (rate, count) pairs."""
    steps_s = np.concatenate([np.full(count, 1 / rate) for rate, count in parts])
    ends = np.cumsum([count for _, count in parts])
    return np.cumsum(steps_s) - steps_s[0], [(rate, end) for (rate, _), end in zip(parts, ends, strict=True)]


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.lists(st.floats(1e-4, 5e-3), min_size=3, max_size=30), st.floats(0, 6.3))
def test_interpolation_is_exact_for_a_sinusoid(steps_s, angle):
    times_s = np.cumsum(steps_s)
    at_s = np.linspace(times_s[0], times_s[-1], 50)
    found = interpolate(times_s, np.cos(100 * np.pi * times_s + angle), at_s, 50)
    np.testing.assert_allclose(found, np.cos(100 * np.pi * at_s + angle), atol=1e-6)


@pytest.mark.parametrize(
    "bent",
    [
        {"stamps": [""] * 480},
        {"stamps": [0] * 480},
        {"stamps": [stamp % 50_000 for stamp in STAMPS]},
        {"stamps": [stamp * 10 for stamp in STAMPS]},
        {"stamps": [stamp % 2**16 for stamp in STAMPS]},
        {"stamps": [stamp % 100_000 for stamp in STAMPS]},
        {"stamps": [stamp + 10**6 * (k == 77) for k, stamp in enumerate(STAMPS)]},
        {"stamps": [0xFFFFFFFF] * 480, "data_type": "BINARY", "numbers": [k % 256 for k in range(480)]},
        {"rates": [(0, 480)], "multiplier": 0.25, "year": "1997"},
        {"rates": [(0, 480)], "stamps": [(stamp - 5000) % 2**32 for stamp in STAMPS], "data_type": "BINARY"},
        {"rates": [(0, 480)], "stamps": [s * 1000 for s in STAMPS], "year": "2013", "date": "1/1/2020,0:0:0.000000000"},
        {"rates": [(RATE_HZ, 6 * k) for k in range(1, 81)]},
    ],
)
def test_odd_stamps_and_rates_give_the_same_samples(bent):
    record = read(Comtrade(**bent).files())
    assert (record.sample_rate_hz, record.warnings) == (pytest.approx(RATE_HZ), ())
    assert error_pu(record) < 1e-4


def test_several_rates_become_the_highest_without_a_ripple():
    times_s, rates = segments((500, 50), (4000, 400), (1000, 100))
    record = read(Comtrade(times_s, rates=rates).files())
    assert (record.sample_rate_hz, record.warnings) == (4000, ())
    assert error_pu(record) < 1e-4


@pytest.mark.parametrize("declared_hz", [0, RATE_HZ])
def test_sampling_that_tracks_frequency_is_honoured(declared_hz):
    times_s, _ = segments((1600, 240), (1560, 240))
    record = read(Comtrade(times_s, rates=[(declared_hz, 480)]).files())
    assert error_pu(record) < 5e-4


@pytest.mark.parametrize("slow_hz", [10, 50, 200, 400])
def test_rms_values_end_the_record(slow_hz):
    times_s, rates = segments((RATE_HZ, 320), (slow_hz, 40), (RATE_HZ, 100))
    samples = waves(times_s)
    samples[320:360] = samples.std(axis=0)
    record = read(Comtrade(times_s, samples, rates=rates).files())
    assert len(record.samples) == 320
    assert error_pu(record) < 1e-4
    assert "RMS" in record.warnings[0]


def test_times_count_from_the_first_sample_when_a_slow_segment_comes_first():
    times_s, rates = segments((50, 51), (RATE_HZ, 320))
    record = read(Comtrade(times_s, rates=rates).files())
    assert record.start_s == pytest.approx(1 + 1 / RATE_HZ)
    assert error_pu(record) < 1e-4


def with_rows_lost(lost, shown_by, **fault):
    rows = np.delete(np.arange(480), lost)
    samples = waves(TIMES_S[rows], **fault)
    if shown_by == "table":
        return table(times=TIMES_S[rows], samples=samples)
    hidden = {"stamps": [""] * len(rows), "numbers": list(rows + 1)} if shown_by == "numbers" else {}
    return Comtrade(TIMES_S[rows], samples, **hidden).files()


@pytest.mark.parametrize("shown_by", ["stamps", "numbers", "table"])
@pytest.mark.parametrize("lost", [[200], range(200, 207)])
def test_a_short_gap_is_bridged_even_under_a_dc_offset(shown_by, lost):
    record = read(with_rows_lost(lost, shown_by, fault_at_s=0.08))
    assert (record.sample_rate_hz, len(record.samples)) == (pytest.approx(RATE_HZ), 480)
    assert error_pu(record, fault_at_s=0.08) < 0.01
    assert "bridged" in record.warnings[0]


@pytest.mark.parametrize("shown_by", ["stamps", "numbers", "table"])
def test_a_long_gap_ends_the_record(shown_by):
    record = read(with_rows_lost(range(200, 216), shown_by))
    assert len(record.samples) == 200
    assert "gap" in record.warnings[0]


def test_only_the_shortest_gaps_are_bridged_in_a_faults_first_cycle():
    assert len(read(with_rows_lost(range(170, 173), "stamps", fault_at_s=0.1)).samples) == 480
    assert len(read(with_rows_lost(range(170, 176), "stamps", fault_at_s=0.1)).samples) == 170


def test_a_fault_after_a_long_gap_is_used_only_if_its_prefault_is_there_too():
    assert read(with_rows_lost(range(100, 150), "stamps", fault_at_s=0.2)).start_s == pytest.approx(150 / RATE_HZ)
    assert len(read(with_rows_lost(range(100, 150), "stamps", fault_at_s=0.08)).samples) == 100


def test_a_bridged_gap_keeps_a_rate_that_is_no_multiple_of_the_frequency():
    times_s = np.delete(np.arange(400) / 1280, 100)
    assert error_pu(read(table(times=times_s, samples=waves(times_s)))) < 1e-4


def test_too_few_samples_a_cycle_are_refused():
    times_s, rates = segments((200, 100))
    with pytest.raises(InputError, match="8 or more samples a cycle"):
        read(Comtrade(times_s, rates=rates).files())
