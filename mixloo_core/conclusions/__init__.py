"""What a fitted model says: its curves, its groups' effects, and its predictions of new rows."""
