"""The Spark engine: it counts and samples rows in the JVM, and sends only small answers to the driver.

A *job* here is the tester's `Job`, which is one column of one group. One of Spark's own is called a *Spark job*.
"""
