"""Statistics on numbers alone. They know nothing of columns, files or Spark."""
