"""What a rule would do: the closed loop, estimators, rules, implementation error, metrics."""
