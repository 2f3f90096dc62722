"""The standard form of a problem: reading its limits, lowering it, and its units."""
