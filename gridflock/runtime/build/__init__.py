"""Makes the agents of a scenario."""
