"""A simulated example stock, and the study files."""
