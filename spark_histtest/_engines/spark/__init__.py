"""The Spark path: one scan in the JVM, blocks on the executors, small answers on the driver."""
