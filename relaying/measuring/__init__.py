"""The relay's front end: samples in, frames of phasors out. Every scheme decides from these frames alone."""
