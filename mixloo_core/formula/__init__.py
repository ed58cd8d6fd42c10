"""From text to a tree of terms, and from a tree and a table to a design with its encoder."""
