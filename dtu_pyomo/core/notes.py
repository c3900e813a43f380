"""What the user is told about how their files were read."""

from dataclasses import dataclass, field, replace
from pathlib import Path


@dataclass(frozen=True)
class Notes:
    """Lines for the summary, gathered as files are read: how each was read, and any warnings."""

    files: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    subject: str = field(default="", compare=False)

    def about(self, subject: str) -> "Notes":
        """The same notes, with what is added filed under a config key or a kind of file."""
        return replace(self, subject=subject)

    def read(self, path: Path, *how: str) -> None:
        self.files.append(f"{self.subject}: {path.name}, read as {'; '.join(filter(None, how))}")

    def warn(self, path: Path, message: str) -> None:
        self.warnings.append(f"{path.name}: {message}")
