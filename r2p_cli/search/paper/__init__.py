"""The growers that follow the estimator: the paper's, and that of --holdout."""
