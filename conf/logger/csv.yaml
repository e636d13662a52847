csv:
  _target_: lightning.pytorch.loggers.CSVLogger
  save_dir: null  # null: lightning/ in the run folder
  name: csv
