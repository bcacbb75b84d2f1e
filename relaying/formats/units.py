"""From stored values to primary volts and amperes."""

import numpy as np

from relaying.errors import InputError
from relaying.formats.channels import unit_scale
from relaying.formats.recording import Floats, Recording
from relaying.record import CHANNELS
from relaying.relay import Channels, Relay

_Rescaling = tuple[float, float, str]  # the factors for voltages and for currents, and the warning

_LARGEST = 1e9  # volts or amperes; anything above is a damaged value
_SECONDARY_VOLTS = (50, 75)  # phase to ground, of a 100 to 120 V winding
_SAY_UNITS = 'Put voltage_unit and current_unit ("V", "kV", "A", "kA") in the relay file\'s [channels] table.'


def _level(voltages: Floats) -> float:
    """The RMS value that the healthiest phase would have, judged by its usual peak."""
    thinned = np.abs(np.nan_to_num(voltages[:, :: voltages.shape[1] // 20_000 * 2 + 1], posinf=0, neginf=0))
    return float(np.quantile(thinned, 0.98, axis=1).max()) / 2**0.5


def _is_nominal(level_pu: float) -> bool:
    return 0.7 < level_pu < 1.3


def _guess_units(source: str, channels: Floats, level: float, relay: Relay, currents_too: bool) -> _Rescaling:
    """For voltages that have no unit, and are far too small to be primary volts."""
    if not _is_nominal(level * 1e3 / relay.phase_volts) or _SECONDARY_VOLTS[0] < level < _SECONDARY_VOLTS[1]:
        problem = f"the voltages have no unit, and {level:.4g} RMS may be kV, per unit or secondary volts"
        raise InputError(source, "units", problem, f"{_SAY_UNITS} For secondary values, add a [ratios] table.")
    if not currents_too:
        return 1e3, 1, "The voltages have no unit and were taken as kV."
    # Simulators that write kV write kA. No line carries 150 kA, and no load is 10 kA.
    currents = np.abs(np.nan_to_num(channels[3:]))
    in_ka = currents.max() < 150 and currents[:, :8].max() < 10
    taken = f"The columns have no units and were taken as kV and {'kA' if in_ka else 'A'}."
    return 1e3, 1e3 if in_ka else 1, f"{taken} {_SAY_UNITS}"


def _rescaling(
    recording: Recording, indices: list[int], channels: Floats, relay: Relay, unitless: list[bool]
) -> _Rescaling | None:
    """The known ways in which a file's scale is not what it says, each told by the voltage that it gives."""
    level = _level(channels[:3])
    level_pu, ratios = level / relay.phase_volts, relay.ratios
    if level == 0 or _is_nominal(level_pu):
        return None
    if recording.filtered and _is_nominal(level_pu / 2**0.5):
        return 0.5**0.5, 0.5**0.5, "The report's values are instantaneous already, so they were not multiplied by √2."
    stated = [recording.analog[index].to_primary for index in indices]
    if 1 != stated[0] < 20 and _is_nominal(level_pu * 1e3):
        return 1e3, 1, "The file's VT ratio was taken as kV over volts, as only that gives the relay file's voltage."
    if ratios and stated[0] == 1 and _is_nominal(level_pu * ratios.vt):
        ct = ratios.ct if stated[3] == 1 else 1
        return ratios.vt, ct, "The file's values are secondary, so the relay file's ratios were applied."
    if unitless[0] and level_pu < 0.1:
        return _guess_units(recording.source, channels, level, relay, unitless[1])
    return None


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
    if relay and (guess := _rescaling(recording, indices, channels, relay, unitless)):
        channels[:3] *= guess[0]
        channels[3:] *= guess[1]
        warnings.append(guess[2])
    if not -_LARGEST < channels.min() <= channels.max() < _LARGEST:
        channels[~(np.abs(channels) < _LARGEST)] = np.nan
    return channels, warnings
