"""The gateway agent, which puts real stations on the plant's topics."""
