"""Real instruments. Their drivers are imported only when a config that names them connects."""
