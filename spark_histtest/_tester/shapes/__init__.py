"""Faults that have a shape: a set of values is learned on some draws, and its excess is measured on others."""
