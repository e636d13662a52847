# Lightning's own checkpoints, in lightning/ of the run folder. A run resumes without them.
model_checkpoint:
  _target_: lightning.pytorch.callbacks.ModelCheckpoint
  monitor: null   # STAGE/METRIC, as in TensorBoard
  mode: max
  save_top_k: -1  # -1: keep every epoch
