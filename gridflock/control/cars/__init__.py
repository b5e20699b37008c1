"""What is assumed of a car, and what is learnt of it from its charger's meter."""
