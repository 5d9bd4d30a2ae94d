"""The steps of fit, predict and evaluate, in order."""
