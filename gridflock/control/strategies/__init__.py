"""The laws that decide the fleet's task."""
