"""Runs agents in real time, as asyncio tasks on MQTT."""
