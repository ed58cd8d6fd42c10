"""Sections of the pages of results."""
