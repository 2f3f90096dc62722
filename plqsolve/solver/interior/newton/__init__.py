"""The linear system of an iteration, in three forms behind one interface."""
