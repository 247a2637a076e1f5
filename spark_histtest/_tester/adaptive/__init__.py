"""The default tester. docs/method.md derives its bounds."""
