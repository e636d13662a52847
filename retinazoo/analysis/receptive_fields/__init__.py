"""Finds where and when recorded cells look, from their spikes and the stimulus."""
