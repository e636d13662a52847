"""What `analysis=NAME` and `experiment=NAME` run. Each is in NAME.py, in its topic's folder."""
