# It needs the wandb package.
wandb:
  _target_: lightning.pytorch.loggers.WandbLogger
  save_dir: null  # null: lightning/ in the run folder
  project: retinazoo
  name: null      # null: W&B makes one up
  offline: false
