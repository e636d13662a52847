"""Spectra and opsins."""
