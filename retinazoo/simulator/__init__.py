"""Draws the spikes of coupled cells, for the spike models and for simulated data alike."""
