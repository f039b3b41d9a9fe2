"""The daemon, its link to the MQTT broker, and the brokers that it can start."""
