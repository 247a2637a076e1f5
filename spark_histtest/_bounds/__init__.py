"""Confidence bounds that more than one method uses."""
