"""The dashboard. Start it with `mixloo app` or `streamlit run app.py`."""

import streamlit as st

from pages.frame import navigation
from pages.frame.shell import configure, frame

configure()
current = st.navigation({"": navigation.pages()}, position="hidden")
with frame(current.url_path or "home", current.title):
    current.run()
