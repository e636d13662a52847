"""Compression of a cell's interactions with the rest (Ramirez 2022)."""
