"""Problems that are no built-in regression: a Stan program, or draws made elsewhere."""
