"""What both engines know of files: where they are, and what they hold. Nothing here needs a JVM."""
