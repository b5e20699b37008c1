"""The recorder, and the folders that it writes."""
