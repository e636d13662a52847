"""For maintainers. None of it is installed."""
