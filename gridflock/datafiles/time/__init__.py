"""From a table's times to seconds."""
