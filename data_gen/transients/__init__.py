"""Electromagnetic transients: a nodal solver with trapezoidal companion models, started in steady state."""
