"""The engine that runs in this process and starts no JVM."""
