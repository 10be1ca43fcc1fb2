"""MQTT, payload formats, files and alignment. Knows nothing of the mathematics."""
