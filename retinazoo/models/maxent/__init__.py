"""The pairwise maximum-entropy model."""
