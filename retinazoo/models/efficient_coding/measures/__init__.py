"""What trained kernels are like: their places, types and preferred directions."""
