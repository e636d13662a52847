"""From light to cone inputs: pigments, oil droplets and colour space."""
