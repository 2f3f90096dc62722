"""A caller's signals and their time base."""
