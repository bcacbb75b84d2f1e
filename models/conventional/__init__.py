"""A numerical distance relay as they are built today: `mho` and `quadrilateral`, and their supervision."""
