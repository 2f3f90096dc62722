"""The estimator for given hyperparameters, as a problem for the solver."""
