"""The agents that put one charger, or a fleet, through the qualification test."""
