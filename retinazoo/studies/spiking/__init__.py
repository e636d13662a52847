"""Experiments on the spike models."""
