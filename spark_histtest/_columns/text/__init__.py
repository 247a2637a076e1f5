"""Text that spells numbers, dates or times."""
