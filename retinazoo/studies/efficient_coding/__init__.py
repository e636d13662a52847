"""Experiments on the efficient-coding model."""
