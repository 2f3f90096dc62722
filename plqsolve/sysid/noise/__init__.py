"""The noise: its model, and the statistics of residuals from which that is estimated."""
