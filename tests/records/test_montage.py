"""Which signal is taken for which channel."""

import csv
import re
import shlex

import edfio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import snooze
from helpers import edf_signal, noise, snooze_command
from snooze import SnoozeError, SnoozeWarning
from snooze.records.channels import EEG
from snooze.records.formats.stored_record import StoredSignal
from snooze.records.montage.derivations import Derivation
from snooze.records.montage.selection import rank_channels
from snooze.records.recording import load_recording

SPELLINGS = {
    "C3-M2": ["C3-M2", "C3:M2", "C3-A2", "C3A2", "EEG C3-A2", "EEG C3-Ref", "PSG_C3", "C3"],
    "C4-M1": ["EEG (C4-A1)"],
    "E1-M2": [
        "EOG E1-M2",
        "E1",
        "LOC",
        "LOC-A2",
        "EOG1:A2",
        "EOG(L)",
        "EOG-L",
        "EOG horizontal",
        "LEOG",
        "Left Eye",
        "EOG gauche",
        "L-EOG",
        "EOGl:M2",
    ],
    "Chin1-Chin2": [
        "EMG chin",
        "EMG submental",
        "EMG1-EMG2",
        "CHIN12",
        "Chin",
        "EMG",
        "Menton",
        "SubMent",
        "EMG Kinn",
        "ChinL-ChinR",
    ],
    "ABD": [
        "Abdomen",
        "Abdo",
        "Resp abdomen",
        "Resp (abdominal)",
        "Effort ABD",
        "ABDO RES",
        "ADDOME",
        "RIP Abdomen",
        "Abd Effort",
        "Bauch",
    ],
    "CHEST": [
        "Chest",
        "Thor",
        "Resp chest",
        "Effort THO",
        "THOR RES",
        "ribcage",
        "TORACE",
        "Thoracic Belt",
        "ThorRes",
    ],
    "AIRFLOW": [
        "Airflow",
        "Flow",
        "Nasal Pressure",
        "Resp nasal",
        "Resp oro-nasal",
        "Flow Patient",
        "Air Flow",
        "Débit",
        "Thermocouple",
        "NasalPress",
        "PTAF",
    ],
    "SaO2": ["SpO2", "SAO2", "Saturation", "OSAT", "O2 Sat", "Sp02", "Sa O2"],
    "ECG": ["EKG", "ECG II", "ECG1-ECG2"],
}


def picks(*signals, **overrides):
    stored = [StoredSignal(*one) if isinstance(one, tuple) else StoredSignal(one, 200, "") for one in signals]
    return {channel: ranked[0] for channel, ranked in rank_channels(stored, overrides)[0].items()}


@pytest.mark.parametrize(
    ("channel", "label"), [(channel, label) for channel, labels in SPELLINGS.items() for label in labels]
)
def test_labs_spellings(channel, label):
    assert picks(label) == picks(label.lower()) == {channel: Derivation(0)}


@pytest.mark.parametrize(
    "decoy",
    [
        *[
            "EMG LAT",
            "EMG RAT",
            "Leg EMG",
            "C3 Impedance",
            "Flow Limitation",
            "SpO2 Status",
            "ECG Cal",
            "Resp Rate",
            "M2",
        ],
        *[
            ("C3", 200, "kOhm"),
            ("C3-M2", 1, ""),
            ("ECG", 200, "bpm"),
            ("Chin", 1, "uV"),
            ("Flow", 25, "rpm"),
            ("Abdomen", 1, "Ohm"),
        ],
    ],
)
def test_legs_impedances_and_trends_are_never_picked(decoy):
    assert picks(decoy) == {}


@pytest.mark.parametrize(
    ("label", "channel"),
    [
        ("Kin", "Chin1-Chin2"),
        ("Buik", "ABD"),
        ("EOG li", "E1-M2"),
        ("P-Flo", "AIRFLOW"),
        ("N/O Airflow", "AIRFLOW"),
    ],
)
def test_short_and_foreign_words(label, channel):
    assert picks(label) == {channel: Derivation(0)}


def test_the_waveform_is_found_behind_its_impedance():
    assert picks(("C3", 1, "Ohm"), ("C3", 256, "uV"), ("Flow", 1, ""), ("Flow", 25, "")) == {
        "C3-M2": Derivation(1),
        "AIRFLOW": Derivation(3),
    }


def test_derivations_are_ready_made_inverted_computed_or_stood_in_for():
    assert picks("C3", "M2", "C3-M2") == {"C3-M2": Derivation(2)}
    assert picks("M2:C3") == {"C3-M2": Derivation(0, sign=-1)}
    assert picks("EEG C3-Ref", "EEG A1-Ref", "EEG A2-Ref") == {"C3-M2": Derivation(0, reference=2)}
    assert picks("Chin1", "Chin2") == {"Chin1-Chin2": Derivation(0, reference=1)}
    assert picks("Fpz-Cz", "Pz-Oz") == {
        "F3-M2": Derivation(0, is_stand_in=True),
        "O1-M2": Derivation(1, is_stand_in=True),
    }


def test_an_override_takes_leaves_out_or_is_refused():
    assert picks("Flow", "Sensor 9", "Chest", airflow="sensor 9", CHEST="") == {"AIRFLOW": Derivation(1)}
    assert picks("Chest", ABD="Chest") == {"ABD": Derivation(0)}
    with pytest.raises(SnoozeError, match="no signal is labelled 'x'; the labels are 'Flow'"):
        picks("Flow", ABD="x")
    with pytest.raises(SnoozeError, match="unknown channel 'toe'"):
        picks("Flow", toe="Flow")


@given(
    st.permutations(
        ["C3", "M2", "C4-A1", "C4", "EMG", "EMG chin", "EMG LAT", "Flow", "Nasal Pressure", "EKG"]
    )
)
def test_the_order_of_signals_does_not_change_the_choice(labels):
    chosen = {channel: labels[pick.signal] for channel, pick in picks(*labels).items()}
    assert chosen == {
        "C3-M2": "C3",
        "C4-M1": "C4-A1",
        "Chin1-Chin2": "EMG chin",
        "AIRFLOW": "Nasal Pressure",
        "ECG": "EKG",
    }


def save(tmp_path, signals):
    edfio.Edf([edf_signal(label, values) for label, values in signals.items()]).write(tmp_path / "r.edf")
    return tmp_path / "r.edf"


def test_every_known_cohorts_montage(reference, tmp_path):
    with (reference / "lab-cases/montages.tsv").open() as file:
        _, *montages = csv.reader(file, delimiter="\t")
    wrong = []
    for name, listed, right in montages:
        described = [re.fullmatch(r"(.*)\[(.*)@(.*)\]", one).groups() for one in listed.split("; ")]
        signals = [
            edfio.EdfSignal(
                60 + noise(8, int(rate), seed) / 9, int(rate), label=label, physical_dimension=unit
            )
            for seed, (label, unit, rate) in enumerate(described)
        ]
        edfio.Edf(signals).write(tmp_path / "r.edf")
        found = {
            channel: source.label for channel, source in load_recording(tmp_path / "r.edf").sources.items()
        }
        for channel, labels in (one.split("=") for one in right.split("; ")):
            if found.get(channel, "(absent)") not in labels.split("|"):
                wrong.append((name, channel, found.get(channel)))
    assert len(montages) > 20 and wrong == []


@pytest.mark.parametrize(
    ("label", "caution"),
    [
        ("Chin L", "one electrode"),
        ("EKG-R", "one electrode"),
        ("CPAP Flow", "CPAP"),
        ("C-Flo", "CPAP"),
        ("Chest Wobble", "a guess"),
    ],
)
def test_a_doubtful_pick_carries_a_caution(label, caution):
    (pick,) = picks(label).values()
    assert caution in pick.caution


def test_numbered_eeg_is_known_only_by_its_company():
    assert picks("EEG1", "EEG2", "EEG3") == {
        "C3-M2": Derivation(0, is_stand_in=True),
        "C4-M1": Derivation(1, is_stand_in=True),
    }


def test_the_airflow_is_a_live_sensor_and_not_a_cpap(reference):
    cases = reference / "lab-cases"
    assert load_recording(cases / "airflow-cpap-flow-preferred").sources["AIRFLOW"].label == "Thermal Flow"
    with pytest.warns(SnoozeWarning, match="'Airflow' is flat, so 'Cannula Flow' is taken for AIRFLOW"):
        assert (
            snooze.read_record(cases / "airflow-flat-first-choice").sources["AIRFLOW"].label == "Cannula Flow"
        )


def test_a_dead_reference_is_told(tmp_path):
    edfio.Edf([edf_signal("C3", noise(20)), edfio.EdfSignal(np.zeros(4000), 200, label="M2")]).write(
        tmp_path / "r.edf"
    )
    with pytest.warns(SnoozeWarning, match="'M2' is flat, so 'C3' is used without it"):
        snooze.read_record(tmp_path / "r.edf")


def test_the_suggested_flag_can_be_pasted(tmp_path, capsys):
    path = save(tmp_path, {"C3": noise(20), "Effort 2's": noise(20), "Leg": noise(20)})
    assert snooze_command("predict", path, "-o", tmp_path) == 0
    said = capsys.readouterr().err
    flag = shlex.split(re.search("ABD might be .* add (.*)", said)[1])
    assert "Leg" not in said and snooze_command("predict", path, "-o", tmp_path, *flag) == 0
    assert "ABD <- Effort 2's" in capsys.readouterr().err


@pytest.mark.parametrize("text", ["X-1 minus X-2", "X-1-X-2", "x-1 - x-2", "Other|X-1 minus X-2"])
def test_a_channel_may_be_a_difference_given_in_a_file(tmp_path, text, capsys):
    path = save(tmp_path, {"X-1": noise(10), "X-2": noise(10, seed=1)})
    (tmp_path / "lab.map").write_text(f"# ours\n\nchin = {text}\nECG=\n")
    found = snooze.read_record(path, channels=tmp_path / "lab.map").signals["Chin1-Chin2"]
    np.testing.assert_allclose(found.values(), noise(10) - noise(10, seed=1), atol=0.02)
    assert snooze_command("inspect", path, "--montage", tmp_path / "lab.map") == 0
    assert "X-1 minus X-2" in capsys.readouterr().out
    (tmp_path / "lab.map").write_text("toe=X-1")
    assert snooze_command("inspect", path, "--montage", tmp_path / "lab.map") == 2
    assert "lab.map: line 1: unknown channel" in capsys.readouterr().err


def test_a_left_and_right_emg_is_the_chin_with_a_warning_unless_the_legs_have_their_own():
    assert "may be the legs" in picks("EMG/L", "EMG/R")["Chin1-Chin2"].caution
    assert picks("EMG/L") == {} and picks("ECG-AUX", "Thorax AUX") == {"ECG": Derivation(0)}
    assert picks("EMG/L", "EMG/R", "Leg/L", "Leg/R") == {"Chin1-Chin2": Derivation(0, reference=1)}


CAP = (
    "Fc5 Fc3 Fc1 Fcz Fc2 Fc4 Fc6 C5 C3 C1 Cz C2 C4 C6 Cp5 Cp3 Cp1 Cpz Cp2 Cp4 Cp6 Fp1 Fpz Fp2 Af7 Af3 Afz "
    "Af4 Af8 "
    "F7 F5 F3 F1 Fz F2 F4 F6 F8 Ft7 Ft8 T7 T8 T9 T10 Tp7 Tp8 P7 P5 P3 P1 Pz P2 P4 P6 P8 Po7 Po3 Poz Po4 Po8 "
    "O1 Oz O2 Iz"
)


@given(
    st.permutations([*CAP.split(), "FCC3h", "AFF3h", "POO1"]), st.sampled_from(["{:.<4}", "EEG {}-Ref", "{}"])
)
def test_on_a_whole_cap_the_exact_position_wins_and_a_neighbour_is_a_stand_in(sites, form):
    def taken(sites):
        found = picks(*map(form.format, sites))
        return {name[:2]: (sites[one.signal], one.is_stand_in) for name, one in found.items() if name in EEG}

    assert {name: site for name, (site, _) in taken(sites).items()} == {name[:2]: name[:2] for name in EEG}
    site, is_stand_in = taken([site for site in sites if site != "C3"])["C3"]
    assert site == "C1" and is_stand_in


def test_a_neighbour_stands_in_with_a_warning():
    with pytest.warns(SnoozeWarning, match="'Cp3.' stands in for C3"):
        snooze.Recording.from_arrays({"Cp3.": noise(30)}, 200)
