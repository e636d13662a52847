"""From a stimulus to each cell's drive."""
