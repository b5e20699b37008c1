"""The page on which a driver says when the car leaves and how much it needs."""
