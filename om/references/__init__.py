"""Equilibria, and the reference points that follow from them."""
