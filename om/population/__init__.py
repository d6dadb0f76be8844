"""One year in the life of a population: dynamics, recruitment, selectivity, growth and observation."""
