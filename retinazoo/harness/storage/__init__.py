"""The files of a run: its folder, checkpoints, exported models and their cards."""
