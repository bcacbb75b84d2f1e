"""Symmetrical components and the six fault loops. Phases lie along the last axis of every array."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Phasors = NDArray[np.complex128]

LOOPS = ("AG", "BG", "CG", "AB", "BC", "CA")
# The loop that measures each entry of `FAULT_TYPES`: a fault between phases is measured between them.
LOOP_OF_FAULT = (0, 1, 2, 3, 4, 5, 3, 4, 5, 4)

A = complex(np.exp(2j * np.pi / 3))
# Phase k of a positive-sequence set is phase A times TURN[k]; of a negative-sequence set, times its conjugate.
TURN = (1 + 0j, A * A, A)
_TO_PHASES = np.array([[1, 1, 1], [1, A * A, A], [1, A, A * A]])


def to_sequence(phases: ArrayLike) -> Phasors:
    """Zero-, positive- and negative-sequence components of phase A."""
    return np.asarray(phases) @ _TO_PHASES.conj() / 3


def to_phases(sequence: ArrayLike) -> Phasors:
    """Phases A, B and C from zero-, positive- and negative-sequence components."""
    return np.asarray(sequence) @ _TO_PHASES


def loop_impedances_ohm(v: ArrayLike, i: ArrayLike, z1_ohm: ArrayLike, z0_ohm: ArrayLike) -> Phasors:
    """Apparent impedance of each of `LOOPS`; NaN or infinite where a loop carries no current.

    Ground loops: V / (I + K0·I0) with K0 = (Z0 − Z1) / Z1. Phase loops: (Va − Vb) / (Ia − Ib).
    """
    volts, amperes = np.asarray(v, complex), np.asarray(i, complex)
    k0 = (np.asarray(z0_ohm, complex) / np.asarray(z1_ohm, complex) - 1)[..., None]
    with np.errstate(divide="ignore", invalid="ignore"):
        ground = volts / (amperes + k0 * amperes.mean(axis=-1, keepdims=True))
        phase = (volts - np.roll(volts, -1, axis=-1)) / (amperes - np.roll(amperes, -1, axis=-1))
    return np.concatenate([ground, phase], axis=-1)
