"""The EV."""
