"""The transports: MQTT, and a bus in memory."""
