"""The search for a model, validated as a whole. `validation.py` is the place to start."""
