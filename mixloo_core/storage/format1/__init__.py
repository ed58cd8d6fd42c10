"""Run files of format 1, which are migrated to format 2, and so to 3, as they are opened.

Format 1 kept a regression's table and options, and not the model. So this package holds the first
release's guesses and defaults. They must never change, however the present ones do.
"""
