"""The state-space model: its options, likelihood and Laplace fit."""
