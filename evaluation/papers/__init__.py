"""The papers' cases, run through the real schemes. Each module's `reproduce()` gives a `Reproduction`."""
