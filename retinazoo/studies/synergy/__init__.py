"""Whether noise correlations add information (Mahuas 2024)."""
