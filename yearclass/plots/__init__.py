"""Figures. Each function draws on the `Figure` that it is given."""
