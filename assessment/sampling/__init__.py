"""Sampling the posterior of a model with NUTS."""
