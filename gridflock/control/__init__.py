"""The control laws and the planner: functions and small classes over numbers."""
