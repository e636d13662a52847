"""What the gradients of a spike model show: preferred stimuli, and the Fisher matrix."""
