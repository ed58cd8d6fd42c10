"""Models as Stan programs: those that MixLOO writes, and those that users bring."""
