"""The laws that each EV applies to itself."""
