"""What a run shows: the HTML report, TensorBoard logs and the console."""
