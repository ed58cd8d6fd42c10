"""The `best` method, with one file for each step. docs/methods.md describes them in order."""
