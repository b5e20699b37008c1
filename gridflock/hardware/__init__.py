"""The plant's real twin: chargers and meters behind the same topics."""
