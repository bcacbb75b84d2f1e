"""Draws one case of each family for the docs: `python -m data_gen.gallery docs/img`."""

import itertools
import sys
from collections.abc import Callable
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

from data_gen.labels import Case, Label
from data_gen.study import FAMILIES, Counts, Study
from data_gen.waveforms import waveform_case

# The first case of each family that shows what the family is about.
_TELLING: dict[str, Callable[[Label], bool]] = {
    "line": lambda label: label.cvt and label.distance_pu < 0.3 and label.resistance_ohm < 1 < label.source_ratio,
    "external": lambda label: (
        label.ct_saturated and label.source_ratio < 0.5 and label.seen_pu < 1.05 and label.resistance_ohm < 2
    ),
    "cleared": lambda label: label.network == "wscc9",
    "reclosing": lambda label: label.duration_s > label.cleared_s + 0.4 and str(label.fault_type)[1:] == "G",
    "swing": lambda label: label.out_of_step and 1 < label.slip_hz < 2.5,
    "load": lambda label: label.event == "load_encroachment" and label.duration_s > 2.3,
    "fault_in_load": lambda label: label.stress == "load_encroachment" and label.inception_s > 1 and label.seen_pu < 1,
    "fault_in_swing": lambda label: label.slip_hz > 1 and label.resistance_ohm < 5,
}
_PHASE_COLOURS = ("#c0392b", "#d4a017", "#2166ac")


def _is_visible(case: Case) -> bool:
    """A switching case is only worth a picture if the current changes much, and an external fault if it is heavy."""
    amperes = abs(case.record.samples[:, 3:])
    if case.label.family == "external":
        return amperes.max() > 5000
    return case.label.family != "switching" or amperes[-200:].max() > 3 * amperes[:16].max() > 100


def _figure(case: Case) -> Figure:
    figure = Figure(figsize=(9, 1.9), layout="constrained")
    for axes, first, unit in zip(figure.subplots(1, 2), (0, 3), ("kV", "kA"), strict=True):
        for phase, colour in enumerate(_PHASE_COLOURS):
            values = case.record.samples[:, first + phase] / 1e3
            axes.plot(case.record.times_s, values, color=colour, linewidth=0.5, label="ABC"[phase])
        axes.set(xlabel="s", ylabel=unit, xlim=(0, case.label.duration_s))
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center", frameon=False)
    return figure


def draw_gallery(folder: Path) -> None:
    study = Study(counts=Counts(line=1))
    folder.mkdir(parents=True, exist_ok=True)
    for family in FAMILIES:
        cases = (waveform_case(study, family, index) for index in itertools.count())
        telling = _TELLING.get(family, lambda label: not label.resistance_ohm > 10)
        path = folder / f"case-{family.replace('_', '-')}.png"
        _figure(next(case for case in cases if telling(case.label) and _is_visible(case))).savefig(path, dpi=90)
        Image.open(path).convert("RGB").quantize(64, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


if __name__ == "__main__":
    draw_gallery(Path(sys.argv[1]))
