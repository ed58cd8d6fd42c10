"""The terms that the tooltips explain, in one place."""

import streamlit as st

from mixloo_core.analysis.methods import METHODS
from mixloo_core.teaching.lessons.glossary import TERMS
from pages.frame.shell import enter

enter()

st.markdown("\n\n".join(f"**{term}.** {TERMS[term]}" for term in sorted(TERMS, key=str.casefold)))
st.header("Methods", anchor=False)
st.markdown("\n\n".join(f"**{method.title}.** {method.summary}" for method in METHODS.values()))
