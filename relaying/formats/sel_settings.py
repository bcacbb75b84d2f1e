"""Line data from the settings that an SEL relay writes into its event reports and COMTRADE headers."""

import cmath
import math
import re
from dataclasses import dataclass

# Z1MAG := 12.6, Z1MAG = 12.6, "Z1MAG",12.6 and Z1MAG,"12.6" all occur.
_SETTING = re.compile(r'\b([A-Z][A-Z0-9]{1,7})"? {0,9}(?::=|=|,) {0,9}"?([-\w.]{1,20})')
_KM_PER_MILE = 1.609344


@dataclass(frozen=True)
class SelLine:
    """Ohms are primary. What the settings do not give is None."""

    z1_ohm: complex
    z0_ohm: complex
    ct_ratio: float
    vt_ratio: float
    length_km: float | None
    length_unit_known: bool
    series_capacitor_ohm: float | None
    current_names: tuple[str, ...]  # the channels that the relay took as the line's


def read_sel_line(text: str) -> SelLine | None:
    """The first setting group's line, or None if the text holds no impedances with their ratios."""
    settings = dict(reversed(_SETTING.findall(text)))

    def number(*keys: str) -> float | None:
        for key in keys:
            if re.fullmatch(r"\d{1,7}(\.\d*)?", settings.get(key, "")) and float(settings[key]) > 0:
                return float(settings[key])
        return None

    winding = {"IW": "W", "IX": "X"}.get(settings.get("LINEI", ""))
    ct, vt = number(f"CTR{winding or 'W'}", "CTR"), number("PTRY", "PTR")
    z1, z1_degrees, z0, z0_degrees = map(number, ("Z1MAG", "Z1ANG", "Z0MAG", "Z0ANG"))
    if not (ct and vt and z1 and z1_degrees and z0 and z0_degrees):
        return None
    length, unit = number("LL", "TWLL"), settings.get("LLUNIT", "").upper()
    capacitor = number("XC") if settings.get("ESERCMP") != "N" else None
    return SelLine(
        z1_ohm=cmath.rect(z1 * vt / ct, math.radians(z1_degrees)),
        z0_ohm=cmath.rect(z0 * vt / ct, math.radians(z0_degrees)),
        ct_ratio=ct,
        vt_ratio=vt,
        length_km=length and length * (_KM_PER_MILE if unit.startswith("MI") else 1),
        length_unit_known=unit.startswith(("MI", "KM")),
        series_capacitor_ohm=capacitor and capacitor * vt / ct,
        current_names=tuple(f"I{phase}{winding}" for phase in "ABC") if winding else (),
    )
