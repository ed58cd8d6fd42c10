"""The findings of one run, with what was asked to find them."""

from dataclasses import dataclass, field, replace

from mixloo_core.checks.findings.finding import Finding


@dataclass
class Review:
    """What was found, what was asked, and what could not be."""

    findings: list[Finding] = field(default_factory=list)
    questions: list[str] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    """Each gives a reason, and the questions or the columns that it kept from being checked."""
    misled: bool = False
    """Whether the model answers the wrong question, so that any other fault may be a symptom."""

    @property
    def kinds(self) -> set[str]:
        """Of the findings so far."""
        return {finding.kind for finding in self.findings}

    def ask(self, question: str, finding: Finding | None = None) -> None:
        """Record a question, with its finding if it has one."""
        self.questions += [question] * (question not in self.questions)
        self.findings += [finding] if finding else []

    def skip(self, reason: str, questions: list[str]) -> None:
        """Record those of the questions that were not asked."""
        if unasked := [question for question in questions if question not in self.questions]:
            self.skipped.append(f"Not checked, {reason}: {' '.join(unasked)}")

    def ordered(self) -> "Review":
        """With the gravest first."""
        return replace(self, findings=sorted(self.findings, key=lambda finding: -finding.weight))
