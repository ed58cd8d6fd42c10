"""What surrounds every page: the server, the sidebar and the way in."""
