"""The scenario model, the built-in scenarios and the readers of users' files."""
