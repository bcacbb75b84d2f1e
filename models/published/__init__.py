"""Schemes from the literature, on top of the conventional relay's supervision."""
