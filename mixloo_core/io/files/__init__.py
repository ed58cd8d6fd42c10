"""The formats of a table's file, and the lines that surround the table in it."""
