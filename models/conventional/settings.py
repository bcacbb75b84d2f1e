"""A relay file as the conventional kernels use it."""

import cmath
import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from models.bundle import Bundle
from relaying.errors import InputError
from relaying.measuring.front_end import least_amperes
from relaying.relay import Relay, Supervision

# A typical overhead line's. It gives the size of load where the relay file says nothing of it.
SURGE_OHM = 330.0


class Tuned(NamedTuple):
    """What `zonewise train` tunes for the conventional and published schemes."""

    tilt_deg: float = 7.0  # by how much the reactance line's polarising current may be off the fault current
    transient_scale: float = 1.0  # on the allowance for transients in the measured voltage and current
    arx_order: int = 2
    arx_threshold_pu: float = 0.1


_VALID = Tuned(0, 0, 1, 0), Tuned(45, 100, 4, 100)


@lru_cache(maxsize=16)
def tuned_in(bundle: Bundle) -> Tuned:
    """The bundle's values, or the defaults where it has none."""
    stored = bundle.card.get("baselines") or {}
    values = {name: stored[name] for name in Tuned._fields if isinstance(stored, dict) and name in stored}
    for name, value in values.items():
        low, high = (getattr(bound, name) for bound in _VALID)
        if not isinstance(value, int | float) or not low <= value <= high:
            raise InputError(bundle.source, f"baselines.{name}", f"must lie from {low} to {high}", "Train it again.")
    return Tuned(**values)


SETTINGS = np.dtype(
    [
        ("mho", "?"),
        ("cvt", "?"),
        ("phase_volts", "f8"),
        ("least_amperes", "f8"),
        ("surge_amperes", "f8"),
        ("z1_ohm", "c16"),
        ("z0_ohm", "c16"),
        ("line_ohm", "f8"),
        ("k0", "c16"),
        ("remote_z1_ohm", "c16"),
        ("remote_z0_ohm", "c16"),
        ("remote_known", "?"),
        ("capacitor_pu", "f8"),  # of the line's reactance
        ("capacitor_position_pu", "f8"),  # NaN: not known
        ("varistor_amperes", "f8"),  # infinite: zone 1 allows for the whole capacitor at any current
        ("reach_pu", "f8", 3),
        ("delay_s", "f8", 3),
        ("resistive_reach_ohm", "f8"),
        ("tilt_rad", "f8"),
        ("transient_scale", "f8"),
        *((name, "?") for name in Supervision.model_fields),
    ],
    align=True,
)


def remote_source_ohm(relay: Relay) -> tuple[complex, complex]:
    """Z1 and Z0 of the remote source. With none given: as strong as the line, at the angle of a typical grid."""
    if relay.remote_source:
        return relay.remote_source.z1_ohm, relay.remote_source.z0_ohm
    line = relay.line
    return cmath.rect(abs(line.z1_ohm), math.radians(83)), cmath.rect(0.6 * abs(line.z0_ohm), math.radians(80))


@lru_cache(maxsize=512)
def settings_of(
    relay: Relay, tuned: Tuned, mho: bool = False, zone1_share: float = 1.0, follow_varistor: bool = False
) -> NDArray[np.void]:
    """One `SETTINGS`, shared between judges: never write to it. Zone 1 reaches `zone1_share` of its setting."""
    line, position_pu = relay.line, relay.line.series_capacitor_position_pu
    varistor_ka = line.varistor_protective_ka if follow_varistor else None
    row = (
        *(mho, relay.voltage_transformer == "capacitive"),
        *(relay.phase_volts, least_amperes(relay), relay.phase_volts / SURGE_OHM),
        *(line.z1_ohm, line.z0_ohm, abs(line.z1_ohm), (line.z0_ohm / line.z1_ohm - 1) / 3),
        *(*remote_source_ohm(relay), relay.remote_source is not None),
        *(line.series_capacitor_ohm / line.z1_ohm.imag, math.nan if position_pu is None else position_pu),
        1e3 * varistor_ka if varistor_ka else math.inf,
        (zone1_share * relay.zone1.reach_pu, relay.zone2.reach_pu, relay.zone3.reach_pu),
        (0.0, relay.zone2.delay_s, relay.zone3.delay_s),
        *(relay.zone1.resistive_reach_ohm, math.radians(tuned.tilt_deg), tuned.transient_scale),
        *(getattr(relay.supervision, name) for name in Supervision.model_fields),
    )
    return np.array([row], SETTINGS)
