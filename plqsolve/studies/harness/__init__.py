"""Running a study, and storing and summarising its results."""
