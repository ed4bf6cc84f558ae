"""The evaluation protocol: inner folds, hyperparameter search, thresholds, calibration and metrics."""
