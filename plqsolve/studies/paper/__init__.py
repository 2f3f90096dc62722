"""The paper's experiments, and the simulators that they share."""
