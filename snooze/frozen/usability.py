"""Which of a model's outputs can be believed, given the channels that a recording has."""

from collections.abc import Collection

from snooze.frozen.card import Card
from snooze.records.recording import BREATHING, CHANNELS, EEG, SAO2

EEG_ONLY, BREATHING_ONLY, WITH_SATURATION, ALL = (
    "EEG only",
    "breathing only",
    "breathing and SpO2",
    "all channels",
)
FAMILIES = {EEG_ONLY: EEG, BREATHING_ONLY: BREATHING, WITH_SATURATION: (*BREATHING, SAO2), ALL: CHANNELS}
UNTRAINED = "learned from nothing: do not use it"


def family_of(channels: Collection[str]) -> str | None:
    """None for channels with neither EEG nor breathing among them."""
    has_eeg, has_breathing = (any(name in channels for name in group) for group in (EEG, BREATHING))
    if has_eeg:
        return ALL if has_breathing else EEG_ONLY
    return (WITH_SATURATION if SAO2 in channels else BREATHING_ONLY) if has_breathing else None


def objection(card: Card, output: str, channels: Collection[str]) -> str:
    """Why the output must not be used on these channels; empty if it may be."""
    family = family_of(channels)
    if card.outputs.get(output) == UNTRAINED:
        return "was never trained"
    if why := card.unusable.get(output, {}).get(family or ""):
        return f"is not usable with {family}: {why}"
    # Until a check says otherwise, an output needs the signals by which people score it.
    is_checked = any(
        (check.get("output"), check.get("channels")) == (output, family) for check in card.checks
    )
    if not is_checked and output == "apnea" and family in (None, EEG_ONLY):
        return "needs a breathing signal"
    return "needs an EEG lead or a breathing signal" if output == "wake" and family is None else ""
