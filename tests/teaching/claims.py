"""Ties each sentence of a teaching text to a test, so that none can be added without one."""

import re


class Claims:
    """`texts` holds each lesson's or example's prose, by a name."""

    def __init__(self, texts):
        self.texts, self.quotes = texts, {name: [] for name in texts}

    def __call__(self, name, *quotes):
        """Mark a test as the check of the sentences that hold these words."""
        self.quotes[name] += quotes
        return lambda test: test

    def unchecked(self):
        """Sentences that no test quotes, and quotes that no sentence holds."""
        found = []
        for name, text in self.texts.items():
            sentences, quotes = re.split(r"(?<=[.?!]) ", text.replace("*", "")), self.quotes[name]
            found += [s for s in sentences if not any(quote in s for quote in quotes)]
            found += [quote for quote in quotes if not any(quote in s for s in sentences)]
        return found
