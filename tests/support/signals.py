"""Waveforms with a closed form, independent of the simulators."""

import numpy as np

from relaying.record import Record
from relaying.relay import Relay

BALANCED = np.exp(-2j * np.pi / 3 * np.arange(3))


def relay(**changes):
    settings = {
        "kv": 345,
        "frequency_hz": 60,
        "voltage_transformer": "magnetic",
        "line": {"length_km": 120, "z1_ohm": "4.15+50.8j", "z0_ohm": "36+137.1j"},
    }
    return Relay.model_validate(settings | changes)


def sinusoids(phasors, times_s, frequency_hz):
    return np.sqrt(2) * (np.asarray(phasors) * np.exp(2j * np.pi * frequency_hz * times_s[:, None])).real


def switched(states, duration_s, rate_hz=1920, frequency_hz=60, offset_decay_s=0.03):
    """`states` are (from when, six phasors). Currents stay continuous through a decaying DC offset."""
    times_s = np.arange(round(duration_s * rate_hz)) / rate_hz
    samples, before = np.zeros((len(times_s), 6)), np.zeros(6)
    for start_s, phasors in states:
        later, change = times_s >= start_s, np.asarray(phasors) - before
        samples[later] += sinusoids(change, times_s[later], frequency_hz)
        if start_s > 0:
            jump = sinusoids(change[3:], np.array([start_s]), frequency_hz)
            samples[later, 3:] -= jump * np.exp(-(times_s[later, None] - start_s) / offset_decay_s)
        before = np.asarray(phasors)
    return Record("closed-form", rate_hz, samples)


def slipping(setting, slip_hz, duration_s, rate_hz=1920, start_deg=20):
    """Two equal sources that drift apart, each behind half the line's impedance."""
    times_s = np.arange(round(duration_s * rate_hz)) / rate_hz
    z_ohm, local = setting.line.z1_ohm, setting.phase_volts * BALANCED
    remote = local * np.exp(-1j * (np.radians(start_deg) + 2 * np.pi * slip_hz * times_s[:, None]))
    amperes = (local - remote) / (2 * z_ohm)
    phasors = np.hstack([local - 0.5 * z_ohm * amperes, amperes])
    return Record("slip", rate_hz, sinusoids(phasors, times_s, setting.frequency_hz))
