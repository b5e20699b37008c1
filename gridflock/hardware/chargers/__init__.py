"""What is known of a real charger and what is written to it, whatever its protocol."""
