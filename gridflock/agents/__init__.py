"""Operator, aggregator, station and EV: a message in, messages out."""
