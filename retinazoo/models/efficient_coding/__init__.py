"""Efficient coding by noisy rectifying neurons (Karklin & Simoncelli 2011; Jun et al. 2021)."""
