"""The choices that are made from the data."""
