"""The default tester. docs/method.md says why its bounds hold."""
