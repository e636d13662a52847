"""A first look at a recording."""
