"""Runs as files: saving, the workspace, exports and the report."""
