import math

import numpy as np
import pytest
from scipy import signal

from data_gen.instruments import Core, FuseLoss, Instruments, active_cvt, low_pass, measure, passive_cvt
from data_gen.transients.assembly import Waveforms

STEP_S, OMEGA = 1 / 12_000, 2 * math.pi * 50
TIMES_S = np.arange(3602) * STEP_S
STEADY = np.cos(OMEGA * TIMES_S - 2 * math.pi / 3 * np.arange(6)[:, None])


def measured(values, **instruments):
    """At every step, and so in step with `TIMES_S`. With no filter a record lags by half a step."""
    primary = Waveforms(values.copy(), 0.0, STEP_S)
    samples, saturated = measure(primary, Instruments(**instruments), (50, 50), 12_000, 0.3, np.random.default_rng(1))
    return samples.T[:, :3600], saturated


def spectrum(row):
    return np.fft.rfft(row[:2400])[::10] / 1200


@pytest.mark.parametrize("cvt", [active_cvt(), passive_cvt()], ids=["active", "passive"])
def test_a_cvt_is_true_in_steady_state_and_follows_its_circuit_when_the_voltage_collapses(cvt):
    collapsing = STEADY * (TIMES_S < 0.105)
    error = measured(collapsing, cvt=cvt)[0][0] - measured(collapsing)[0][0]
    assert np.abs(error[:1200]).max() < 0.01
    assert np.abs(error[1260:]).max() > 0.05
    # By superposition: the steady output, less the response to the sinusoid switched on at the collapse.
    system, after_s = (cvt.numerator[::-1], cvt.denominator[::-1]), TIMES_S[:2300]
    gain = np.polyval(system[0], 1j) / np.polyval(system[1], 1j)
    switched_on = signal.lsim(system, np.cos(OMEGA * (after_s + 0.105)), OMEGA * after_s)[1]
    expected = ((gain * np.exp(1j * OMEGA * (after_s + 0.105))).real - switched_on) / abs(gain)
    assert error[1300:3560] == pytest.approx(expected[40:], abs=0.012)


def test_active_suppression_errs_more_than_passive():
    collapsing = STEADY * (TIMES_S < 0.105)
    active, passive = (
        np.abs(measured(collapsing, cvt=cvt)[0][0, 1300:1500]).max() for cvt in (active_cvt(), passive_cvt())
    )
    assert active > 1.5 * passive


@pytest.mark.parametrize("remanence_pu", [0, 0.5])
def test_a_ct_saturates_when_its_flux_reaches_the_knee(remanence_pu):
    age_s, decay_s, values = np.maximum(TIMES_S - 0.04, 0), 0.05, np.zeros_like(STEADY)
    values[3] = math.sqrt(2) * 1000 * (np.exp(-age_s / decay_s) - np.cos(OMEGA * age_s))
    flux_pu = remanence_pu + (OMEGA * decay_s * (1 - np.exp(-age_s / decay_s)) - np.sin(OMEGA * age_s)) / 8
    samples, saturated = measured(values, core=Core(8000, (remanence_pu, 0, 0)))
    assert saturated
    assert np.argmax(np.abs(samples[3] - measured(values)[0][3]) > 20) == pytest.approx(np.argmax(flux_pu > 1), abs=3)
    assert not measured(values, core=Core(40_000))[1]


def test_a_lost_fuse_takes_only_its_own_voltage():
    samples = measured(STEADY, fuse_loss=FuseLoss(0.05, (1,), own_pu=0.1))[0]
    assert np.abs(samples[:, 700:]).max(axis=1) == pytest.approx([1, 0.1, 1, 1, 1, 1], abs=1e-3)
    assert np.abs(samples[1, :590]).max() == pytest.approx(1, abs=1e-3)


def test_ratio_and_angle_errors_harmonics_and_noise_have_their_stated_sizes():
    true = spectrum(measured(STEADY)[0][0])[1]
    erring = spectrum(measured(STEADY, gains=(1.01,) * 6, delays_s=(math.radians(0.3) / OMEGA,) * 6)[0][0])[1]
    assert erring / true == pytest.approx(1.01 * np.exp(-1j * math.radians(0.3)), abs=2e-4)
    distorted = measured(STEADY, harmonics_pu=((0j, 0.02 + 0j, 0j), (0j, 0j, 0.03j)))[0]
    assert np.abs([spectrum(distorted[0])[5], spectrum(distorted[3])[7]]) == pytest.approx([0.02, 0.03], rel=0.02)
    noise = measured(STEADY, noise_v=0.01, noise_a=0.2)[0] - measured(STEADY)[0]
    assert noise.std(axis=1) == pytest.approx([0.01] * 3 + [0.2] * 3, rel=0.05)


def test_the_anti_alias_filter_is_butterworth():
    lines = np.abs(spectrum(measured(STEADY + np.cos(8 * OMEGA * TIMES_S), anti_alias=low_pass(3, 8))[0][0, 1200:]))
    assert lines[[1, 8]] == pytest.approx([1, math.sqrt(0.5)], rel=0.02)
