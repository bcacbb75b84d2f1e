"""The vocabulary: settings, records, phasors, fault loops, the ΔZ model, networks and decisions."""
