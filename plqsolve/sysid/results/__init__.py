"""What is done with a fit: words, plots, simulation, export and storage."""
