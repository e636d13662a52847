"""Carries out one run: training, an experiment, an evaluation or an analysis."""
