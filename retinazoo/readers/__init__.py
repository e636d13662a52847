"""Reads a user's own files."""
