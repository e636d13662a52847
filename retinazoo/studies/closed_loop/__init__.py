"""The closed-loop experiment, rehearsed on a model retina (Ferrari et al. 2017)."""
