"""The MQTT client, its settings, and the embedded broker."""
