"""A frame: all that the relay knows at one instant.

Phasors are RMS and primary, in ABC order, in a reference that turns with the tracked frequency, so a steady signal
has a steady phasor. Currents are free of decaying DC offset unless their name says `raw`.

A *step* is any sudden change: a fault, a breaker, a switched load. Steps that follow one another closely, or while
the line is unbalanced, form one *disturbance* and share the prefault reference taken before the first of them.
"""

import numpy as np

from relaying.compiled import Struct, kernel
from relaying.loops import A

SAMPLES_PER_CYCLE = 32
FRAMES_PER_CYCLE = 16
# The age given to the one frame that stands for a settled state.
STEADY_AGE_CYCLES = 5.0

FRAME = np.dtype(
    [
        ("time_s", "f8"),  # of the newest input sample that the frame depends on
        ("frequency_hz", "f8"),
        ("v", "c16", 3),  # over the last cycle
        ("i", "c16", 3),
        ("v_half", "c16", 3),  # over the last half cycle
        ("i_half", "c16", 3),
        # The best estimate of the state since the latest step. It uses no sample from before the step: a least-squares
        # fit during the first cycle, then an average of full-cycle phasors that favours the later ones.
        ("v_post", "c16", 3),
        ("i_post", "c16", 3),
        ("i_post_raw", "c16", 3),
        ("v_pre", "c16", 3),  # the prefault reference; equal to `v` and `i` until the first step
        ("i_pre", "c16", 3),
        ("v1_drift", "c16"),  # change per cycle of the positive sequence when the reference was taken
        ("i1_drift", "c16"),
        ("v_distortion", "f8"),  # RMS per phase of what a sinusoid does not explain: since the step, at most a cycle
        ("i_distortion", "f8"),  # the same for the current's slope, so CT saturation shows and DC offset does not
        ("v_noise", "f8"),  # the same two in the prefault reference
        ("i_noise", "f8"),
        ("instant", "f4", (3, 3)),  # voltage, current and its slope over ω; only for three cycles after a step
        ("began_s", "f8"),  # the disturbance's first step; NaN until there is one
        ("onset_s", "f8"),  # its latest step
        ("age_cycles", "f8"),  # since the latest step; infinite until there is one
        ("steps", "i8"),  # how many there have been in all
        ("follow_on", "?"),  # the latest step was not the first of its disturbance
        ("unbalanced", "?"),  # negative- or zero-sequence current differs from the reference's
        ("rotation_acb", "?"),  # the input's B and C have been exchanged
        ("steady", "?"),  # the only frame of a decision from phasors: judge as if this state lasted
    ],
    align=True,
)


@kernel
def positive(phases: Struct) -> complex:
    return complex((phases[0] + A * phases[1] + A * A * phases[2]) / 3)


@kernel
def negative(phases: Struct) -> complex:
    return complex((phases[0] + A * A * phases[1] + A * phases[2]) / 3)


@kernel
def zero(phases: Struct) -> complex:
    return complex((phases[0] + phases[1] + phases[2]) / 3)


@kernel
def squared(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@kernel
def size(value: complex) -> float:
    """`abs`, several times faster for skipping the guard against overflow."""
    return float(np.sqrt(squared(value)))


@kernel
def ratio(top: complex, bottom: complex) -> complex:
    """`top / bottom`, or 0 where `bottom` is 0: compiled complex division would raise."""
    return top * bottom.conjugate() * (1.0 / (squared(bottom) + 1e-30))
