"""Reading one file as Arrow arrays, in each of the formats that Python can read. `Reader` is the interface."""
