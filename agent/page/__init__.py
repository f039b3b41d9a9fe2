"""The live page: an MQTT client that serves what it hears to a browser on this computer."""
