"""The local engine, which reads a table as Arrow batches in this process and starts no JVM."""
