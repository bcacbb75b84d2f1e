"""Labelled cases: studies, simulators, instrument transformers and data sets."""
