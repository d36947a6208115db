"""MQTT: topics, the connection, the embedded broker and Mosquitto's configuration."""
