"""The control of a grid-following inverter: sequence filters, voltage support and a current limit."""

from relaying.compiled import Struct, kernel

# Reactive current per unit of voltage dip beyond the dead band, as grid codes ask.
SUPPORT_GAIN = 2.0
DEAD_BAND_PU = 0.1
VOLTAGE_FILTER_S = 0.008
PHASE_FILTER_S = 0.03
CURRENT_LOOP_S = 0.003
# Below this voltage the phase is held; above these, lasting and instantaneous, the inverter blocks.
HOLD_PU, BLOCK_PU, BLOCK_AT_ONCE_PU = 0.3, 1.3, 2.0


@kernel
def start_converter(unit: Struct, voltage: complex) -> None:
    """From here on, `current_*_a` is relative to the phase of the voltage."""
    phase = voltage / abs(voltage)
    current = complex(unit.current_re_a, unit.current_im_a)
    unit.v1_re, unit.v1_im, unit.usual_v = voltage.real, voltage.imag, abs(voltage)
    unit.phase_re, unit.phase_im, unit.i1_re, unit.i1_im = phase.real, phase.imag, current.real, current.imag
    unit.current_re_a, unit.current_im_a = (current / phase).real, (current / phase).imag


@kernel
def _references(unit: Struct, v1: complex, v2: complex) -> tuple[complex, complex]:
    """Per unit. Reactive and negative-sequence current come first; active current gets what the limit leaves."""
    dip_pu = (unit.usual_v - abs(v1)) / unit.rated_v
    beyond_pu = dip_pu - min(max(dip_pu, -DEAD_BAND_PU), DEAD_BAND_PU)
    reactive = unit.current_im_a / unit.rated_a - SUPPORT_GAIN * beyond_pu
    # In the frame that turns backwards, this is the current of a shunt reactor.
    negative = -1j * unit.negative_gain * v2 / unit.rated_v
    share = unit.limit_pu / max(abs(reactive) + abs(negative), unit.limit_pu)
    reactive, negative = reactive * share, negative * share
    room = max((unit.limit_pu - abs(negative)) ** 2 - reactive**2, 0.0) ** 0.5
    active = unit.current_re_a / unit.rated_a * min(1.0, abs(v1) / (0.6 * unit.usual_v)) ** 2
    return complex(min(active, room), reactive), negative


@kernel
def step_converter(unit: Struct, voltage: complex, carrier: complex, in_service: float, step_s: float) -> None:
    """Take the αβ voltage of this step. The current is then i1 · carrier + i2 / carrier."""
    v1, v2 = complex(unit.v1_re, unit.v1_im), complex(unit.v2_re, unit.v2_im)
    error = (voltage - v1 * carrier - v2 * carrier.conjugate()) * (step_s / VOLTAGE_FILTER_S)
    v1, v2 = v1 + error * carrier.conjugate(), v2 + error * carrier
    phase = complex(unit.phase_re, unit.phase_im)
    if abs(v1) > HOLD_PU * unit.rated_v:
        phase += (v1 / abs(v1) - phase) * (step_s / PHASE_FILTER_S)
        phase /= abs(phase)
    if abs(v1) > BLOCK_PU * unit.rated_v or abs(voltage) > BLOCK_AT_ONCE_PU * unit.rated_v:
        unit.blocked = 1.0
    positive, negative = _references(unit, v1, v2)
    size_a = unit.rated_a * in_service * (1 - unit.blocked)
    i1, i2 = complex(unit.i1_re, unit.i1_im), complex(unit.i2_re, unit.i2_im)
    i1 += (positive * phase * size_a - i1) * (step_s / CURRENT_LOOP_S)
    i2 += (negative * size_a - i2) * (step_s / CURRENT_LOOP_S)
    unit.v1_re, unit.v1_im, unit.v2_re, unit.v2_im = v1.real, v1.imag, v2.real, v2.imag
    unit.i1_re, unit.i1_im, unit.i2_re, unit.i2_im = i1.real, i1.imag, i2.real, i2.imag
    unit.phase_re, unit.phase_im = phase.real, phase.imag
