"""Studies of identification: choice of model, bands, checks and real records."""
