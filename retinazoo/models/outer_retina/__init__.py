"""The circuit of cones and horizontal cells (Ramirez & Dickman 2022)."""
