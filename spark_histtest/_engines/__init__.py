"""The two engines that read a table's rows: one in this process, and one on Spark. Each offers one `Table`."""
