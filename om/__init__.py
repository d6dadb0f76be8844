"""What a population does: dynamics, futures, observation, operating models, reference points."""
