"""The marginal likelihood of the Gaussian model, and the search for its maximum."""
