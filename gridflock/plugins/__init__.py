"""Users' own classes: how a scenario names one, how it is loaded, and how its errors are told."""
