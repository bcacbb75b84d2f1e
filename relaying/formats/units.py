"""From stored values to primary volts and amperes."""

import numpy as np

from relaying.errors import InputError
from relaying.formats.channels import unit_scale
from relaying.formats.recording import Floats, Recording
from relaying.record import CHANNELS
from relaying.relay import Channels, Relay

_LARGEST = 1e9  # volts or amperes; anything above is a damaged value
_SECONDARY_VOLTS = (50, 75)  # phase to ground, of a 100 to 120 V winding
_SAY_UNITS = 'Put voltage_unit and current_unit ("V", "kV", "A", "kA") in the relay file\'s [channels] table.'


def _level(voltages: Floats) -> float:
    """The RMS value that the healthiest phase would have, judged by its usual peak."""
    thinned = np.abs(np.nan_to_num(voltages[:, :: voltages.shape[1] // 20_000 * 2 + 1], posinf=0, neginf=0))
    return float(np.quantile(thinned, 0.98, axis=1).max()) / 2**0.5


def _guess_scales(source: str, channels: Floats, relay: Relay, unitless: list[bool]) -> tuple[float, float, str] | None:
    """Factors for voltages and currents that are plainly not primary volts and amperes, and what to say of it."""
    level = _level(channels[:3])
    level_pu, ratios = level / relay.phase_volts, relay.ratios
    if ratios and 0.7 < level_pu * ratios.vt < 1.4 and not 0.7 < level_pu < 1.4:
        return (
            ratios.vt,
            ratios.ct,
            "The file's values are secondary, so the relay file's CT and VT ratios were applied.",
        )
    if not unitless[0] or level_pu > 0.1:
        return None
    if not 0.7 < level_pu * 1e3 < 1.4 or _SECONDARY_VOLTS[0] < level < _SECONDARY_VOLTS[1]:
        if level == 0:
            return None
        problem = f"the voltages have no unit, and {level:.4g} RMS may be kV, per unit or secondary volts"
        raise InputError(source, "units", problem, f"{_SAY_UNITS} For secondary values, add a [ratios] table.")
    if not unitless[1]:
        return 1e3, 1, "The voltages have no unit and were taken as kV."
    # Simulators that write kV write kA. No line carries 150 kA, and no load is 10 kA.
    first_rows = np.abs(np.nan_to_num(channels[3:, :8]))
    in_ka = np.abs(np.nan_to_num(channels[3:])).max() < 150 and first_rows.max() < 10
    taken = f"The columns have no units and were taken as kV and {'kA' if in_ka else 'A'}."
    return 1e3, 1e3 if in_ka else 1, f"{taken} {_SAY_UNITS}"


def primary_channels(recording: Recording, indices: list[int], relay: Relay | None) -> tuple[Floats, list[str]]:
    """The six channels in primary volts and amperes, a row each, and what had to be guessed."""
    named = relay.channels if relay else Channels()
    channels, warnings, unitless = recording.read(indices), [], [False, False]
    for row, (slot, index) in enumerate(zip(CHANNELS, indices, strict=True)):
        channel = recording.analog[index]
        unit = (named.current_unit if row >= 3 else named.voltage_unit) or channel.unit
        known = unit_scale(unit)
        if not known and unit.lower() not in ("", "none", "-"):
            problem = f'"{channel.name}" is in "{unit}", not in volts or amperes'
            raise InputError(recording.source, f"channels.{slot}", problem, f"If that is a slip: {_SAY_UNITS}")
        unitless[row // 3] |= not known
        scale = (known[1] if known else 1) * channel.to_primary * (-1 if slot in named.reversed else 1)
        if scale != 1:
            channels[row] *= scale
    has_ratios = any(recording.analog[index].to_primary != 1 for index in indices)
    if relay and not has_ratios and (unitless[0] or relay.ratios):
        guess = _guess_scales(recording.source, channels, relay, unitless)
        if guess:
            channels[:3] *= guess[0]
            channels[3:] *= guess[1]
            warnings.append(guess[2])
    if not -_LARGEST < channels.min() <= channels.max() < _LARGEST:
        channels[~(np.abs(channels) < _LARGEST)] = np.nan
    return channels, warnings
