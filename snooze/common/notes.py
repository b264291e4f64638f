"""What a user is told about a night."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import PurePath

_LONGEST_QUOTE = 60
_LEFT_OUT = "[...]"


@dataclass(frozen=True)
class Note:
    """A warning, or a part of one.

    Attributes:
        text: What may be passed on, in a report, a summary or a model's card.
        private_text: The same with a file's own words, which may name the patient. It is empty where the
            note quotes nothing.
        doubts: The figures that the note keeps from being called scored.
        is_warning: False for what is no fault in itself, and is told only where it costs a figure that word.
    """

    text: str
    private_text: str = ""
    doubts: tuple[str, ...] = ()
    is_warning: bool = True

    @classmethod
    def of(cls, *parts: "str | Note") -> "Note":
        """Join these parts into one note, in which what is private stays so."""
        notes = [part if isinstance(part, Note) else Note(part) for part in parts]
        text = "".join(note.text for note in notes)
        in_full = "".join(note.in_full for note in notes)
        return cls(text, "" if in_full == text else in_full)

    def __str__(self) -> str:
        return self.text

    @property
    def in_full(self) -> str:
        """The text with its quotations, for the user's own terminal."""
        return self.private_text or self.text

    def without_folder(self) -> "Note":
        """Shorten the path that opens a message to the file's name, since folders may name people."""
        path = self.text.partition(": ")[0]
        folder = path.removesuffix(PurePath(path).name)
        return replace(
            self, text=self.text.removeprefix(folder), private_text=self.private_text.removeprefix(folder)
        )

    def doubting(self, *figures: str) -> "Note":
        """Return this note as one that puts these figures in doubt."""
        return replace(self, doubts=tuple(dict.fromkeys(figures)))


def private(text: str) -> Note:
    """Mark text as the user's own, so that it is left out of whatever is passed on."""
    return Note(_LEFT_OUT, text)


def quoted(text: str) -> Note:
    """Quote a file's own words, as private text."""
    if len(text) > _LONGEST_QUOTE:
        text = text[:_LONGEST_QUOTE] + "..."
    return private(repr(text))


def joined(notes: Iterable[Note], separator: str) -> Note:
    """Join notes with a separator between them."""
    parts = [part for note in notes for part in (separator, note)]
    return Note.of(*parts[1:])


def doubts_by_figure(notes: Iterable[Note]) -> dict[str, Note]:
    """Return the last note that puts each figure in doubt."""
    return {figure: note for note in notes for figure in note.doubts}


def some_of(names: Iterable[str], most: int = 5) -> str:
    """List the first few names, and count the rest."""
    listed = list(names)
    shown = ", ".join(listed[:most])
    return f"{shown} and {len(listed) - most} more" if len(listed) > most else shown
