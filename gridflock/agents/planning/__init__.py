"""The agents that plan the charging, and what they are told of prices, load and wind."""
