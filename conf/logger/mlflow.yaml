# It needs the mlflow package.
mlflow:
  _target_: lightning.pytorch.loggers.MLFlowLogger
  tracking_uri: ${oc.env:MLFLOW_TRACKING_URI,'sqlite:///mlflow.db'}
  experiment_name: retinazoo
  run_name: null  # null: MLflow makes one up
