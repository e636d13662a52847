"""Data that is simulated on the spot, from a seed."""
