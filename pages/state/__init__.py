"""What a visitor has chosen, run and selected. Nothing here imports Streamlit.

A result is found by the digest of the choices that make it, so no page can show a stale one. A run,
a row or a group is selected by its identity, never by its place in a list.
"""
