"""Labels that mean something only in one cohort or device, which is known by the labels beside them."""

import re
from collections.abc import Sequence

# What such labels mean, and their company: labels of which a file must have at least so many.
_COHORTS = {
    "SHHS": (
        {"eeg": "C4-M1", "eegsec": "C3-M2", "eeg2": "C3-M2"},
        ("eeg thorres abdores eogl eogr newair oxstat", 4),
    ),
    "MESA": (
        {"eeg1": "Fz-Cz", "eeg2": "Oz-Cz", "eeg3": "C4-M1"},
        ("eeg1 eeg2 eeg3 eogl eogr thor abdo therm pres oxstatus dhr", 7),
    ),
    "Apnea-ECG": ({"respc": "Chest", "respa": "Abdomen", "respn": "Oronasal"}, ("respc respa respn", 2)),
    "Nox A1": (
        {"1": "Chin 1", "2": "Chin 2", "f": "Chin F", "12": "Chin 1-2", "1f": "Chin 1-F", "2f": "Chin 2-F"},
        ("f 1f 2f", 1),
    ),
}


def plain_labels(labels: Sequence[str]) -> list[str]:
    """The labels, with any that their company explains spelled out."""
    keys = [re.sub(r"[\W_]", "", label.lower()) for label in labels]
    for meanings, (company, needed) in _COHORTS.values():
        if len(set(company.split()) & set(keys)) >= needed and "eeg4" not in keys:
            return [meanings.get(key, label) for key, label in zip(keys, labels, strict=True)]
    return list(labels)
