"""Studies of the solver, on random, planted and published problems."""
