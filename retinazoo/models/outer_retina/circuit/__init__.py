"""The network of cones and horizontal cells: its weights, dynamics and fixed points."""
