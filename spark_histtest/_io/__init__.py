"""Reading tables and writing results, without a JVM. Both engines use it."""
