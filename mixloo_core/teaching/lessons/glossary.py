"""The terms that the Glossary page and the tooltips explain. The report shares them."""

from mixloo_core.report.glossary import GLOSSARY, TERMS

__all__ = ["GLOSSARY", "TERMS"]
