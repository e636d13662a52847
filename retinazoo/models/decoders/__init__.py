"""Decoders of the stimulus from spikes, with and without noise correlations."""
