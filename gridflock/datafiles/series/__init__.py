"""A series in time, read from a table and placed on the run's clock."""
