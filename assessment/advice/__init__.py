"""What follows from a fit for advice: forecasts, productivity and the time to rebuild."""
