"""Fitting a model again inside the closed loop, as each simulated year of data arrives."""
