"""The two engines, side by side. Each implements `Table` of `_run/table.py`."""
