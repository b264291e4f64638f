"""Labs' names for stages and events."""

import csv

import pytest

from snooze.lab.scoring.event_names import challenge_name
from snooze.labels.options import KINDS

NAMES = {
    "w": ["Sleep stage W", "Wach", "Veglia", "Éveil", "Stage 0", "wake", "SleepStageW"],
    "n1": ["Stage - N1", "Stadium 1", "Stade N1", "NonREM1", "Stage 1 sleep|1"],
    "n3": ["Sleep stage 4", "Tiefschlaf", "Stadio 3", "SWS", "Stage III"],
    "r": ["REM", "Sommeil paradoxal", "Sonno REM", "Stage R", "REM-Schlaf"],
    "unstaged": ["Sleep stage ?", "Movement time", "No Stage", "Unscored"],
    "rera": [
        *["Arousal (RERA)", "RERA Arousal", "Respiratory Effort-Related Arousal", "arousal_rera"],
        "Micro-éveil lié à un effort respiratoire",
    ],
    "arousal": [
        *["EEG arousal", "Microarousal [Hypopnea]", "Micro-arousal (Apnea)", "Apnea Arousal", "LM Arousal"],
        *[
            "Weckreaktion",
            "Mikroarousal",
            "Microrisveglio",
            "Micro-éveil respiratoire",
            "Arousal w/ Respiratory",
        ],
        *[
            "EEG arousal@@EEG C4-M1",
            "PLM - Arousal",
            "Arousal: 12.5 s",
            "Respiratorisches Arousal",
            "arousal_plm",
        ],
    ],
    "hypopnea": [
        *[
            "Hypopnoe",
            "Ipopnea ostruttiva",
            "Hypopnée centrale",
            "Hypopnea with arousal",
            "Hypopnea (Arousal)",
        ],
        *[
            "H. Obstructive",
            "Hypopnea - Desat 93.0 %",
            "Hypoapnea",
            "ObstructiveHypopnea",
            "Hypopnea w/ Desat",
        ],
    ],
    "obstructive-apnea": [
        "Obstructive Apnoea",
        "Obstruktive Apnoe",
        "Apnea ostruttiva",
        "Apnée",
        "OA",
        "APNEA-O",
    ],
    "central-apnea": ["Apnea Central", "Zentrale Apnoe", "Apnée centrale", "centralapnea", "Apnea (central)"],
    "mixed-apnea": ["Gemischte Apnoe", "Apnea mista", "Apnée mixte", "MixedApnea", "APNEA-M"],
    "ignore": [
        *[
            "Lights off",
            "Desaturation",
            "SpO2 desaturation|SpO2 desaturation",
            "Désaturation 4 %",
            "Entsättigung",
        ],
        *[
            "Limb Movement (Left)",
            "PLM",
            "Beinbewegung",
            "POSITION-SUPINE",
            "Rückenlage",
            "Ronflement",
            "MCAP-A1",
        ],
        *["Autonomic arousal", "Desaturation [Hypopnea]", "Recording Start Time", "SpO2 artifact"],
    ],
    None: [
        *[
            "No arousal",
            "resp_newapnea",
            "Arousal index",
            "Respiratory Event",
            "5",
            "Possible apnea",
            "Apnea?",
        ],
        *["patient says his wife saw an apnea", "Lights off (asleep)", "wake patient at six", "MA"],
    ],
}


@pytest.mark.parametrize("kind", NAMES)
def test_names_are_recognised_by_their_words(kind):
    assert {name: challenge_name(name) for name in NAMES[kind]} == dict.fromkeys(NAMES[kind], KINDS.get(kind))


def test_the_names_that_scoring_systems_write(reference):
    with (reference / "lab-cases/event-names.tsv").open(encoding="utf-8") as file:
        expected = {row["name"]: KINDS[row["kind"]] for row in csv.DictReader(file, delimiter="\t")}
    del expected["Unsure|Unsure"]  # a hypopnea only in NSRR's own files, which their reader knows
    assert len(expected) > 50 and {name: challenge_name(name) for name in expected} == expected
