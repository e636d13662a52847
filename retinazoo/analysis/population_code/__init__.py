"""The numerics behind `retinazoo.analysis.information`."""
