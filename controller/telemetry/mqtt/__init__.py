"""Publishing the site over MQTT, and taking commands from it."""
