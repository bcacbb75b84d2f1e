"""A relay's settings in the form that the learned schemes' kernels use."""

import cmath
import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from models.learned.feature_set import FEATURES
from relaying.measuring.front_end import least_amperes, mimic_impedance
from relaying.relay import Relay

_WAVE_SPEED_KM_S = 2.92e5

LINE = np.dtype(
    [
        ("phase_volts", "f8"),
        ("nominal_hz", "f8"),
        ("least_amperes", "f8"),
        ("z1_ohm", "c16"),
        ("z0_ohm", "c16"),
        ("remote_z1_ohm", "c16"),
        ("remote_z0_ohm", "c16"),
        ("capacitor_ohm", "f8"),
        ("mimic", "c16"),
        ("electrical_length_rad", "f8"),
        ("reach_pu", "f8", 3),
        ("delay_s", "f8", 3),
        ("resistive_reach_ohm", "f8"),
        ("features", FEATURES["settings"]),
    ],
    align=True,
)


def _polar(ratio: complex) -> tuple[float, float]:
    return math.log(abs(ratio)), cmath.phase(ratio)


@lru_cache(maxsize=256)
def line_of(relay: Relay) -> NDArray[np.void]:
    """One `LINE`, shared between judges: never write to it."""
    line, remote = relay.line, relay.remote_source
    z1, z0 = line.z1_ohm, line.z0_ohm
    # With no remote source given, one as strong as the line is the least bad guess.
    remote_z1 = remote.z1_ohm if remote else cmath.rect(abs(z1), math.radians(84))
    remote_z0 = remote.z0_ohm if remote else cmath.rect(0.6 * abs(z0), math.radians(80))
    length_rad = 2 * math.pi * relay.frequency_hz * line.length_km / _WAVE_SPEED_KM_S
    k0 = (z0 / z1 - 1) / 3
    features = (
        math.log(abs(z1)),
        cmath.phase(z1),
        length_rad,
        relay.frequency_hz / 10,
        relay.voltage_transformer == "capacitive",
        line.series_capacitor_ohm / z1.imag,
        -1 if line.series_capacitor_position_pu is None else line.series_capacitor_position_pu,
        remote is not None,
        (k0.real, k0.imag),
        _polar(remote_z1 / z1),
        _polar(remote_z0 / z0),
    )
    row = (
        *(relay.phase_volts, relay.frequency_hz, least_amperes(relay), z1, z0, remote_z1, remote_z0),
        *(line.series_capacitor_ohm, mimic_impedance(relay), length_rad),
        (relay.zone1.reach_pu, relay.zone2.reach_pu, relay.zone3.reach_pu),
        (0.0, relay.zone2.delay_s, relay.zone3.delay_s),
        *(relay.zone1.resistive_reach_ohm, features),
    )
    return np.array([row], LINE)
