"""The penalised catch-at-age model, in which every unknown is a parameter."""
