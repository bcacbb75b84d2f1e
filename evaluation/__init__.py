"""Scoring, comparison, reports, tracking, the papers' cases and benchmarks."""
