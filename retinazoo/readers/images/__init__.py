"""Images and movies."""
