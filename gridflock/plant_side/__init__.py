"""What the simulated plant and the gateway both do at the chargers' end of the topics."""
