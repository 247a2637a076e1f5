"""Results and profiles as self-contained HTML reports. They are made from the records alone, without the data."""
