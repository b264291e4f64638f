"""One scoring, written as each system writes it. A writer gives {file name: content} for `night.edf`."""

import datetime as dt
import io
import json
import struct

import edfio
import openpyxl

STAGE_NAMES = ("W", "N1", "N2", "N3", "R")
KINDS = (*STAGE_NAMES, "arousal", "rera", "hypopnea", "obstructive", "central")


def spelled(names):
    return dict(zip(KINDS, names.split(";"), strict=True))


ENGLISH = spelled("W;N1;N2;N3;REM;Arousal;RERA;Hypopnea;Obstructive Apnea;Central Apnea")


def lines(heading, rows):
    return "\n".join([heading, *rows]) + "\n"


def at(start, second, form):
    return (start + dt.timedelta(seconds=second)).strftime(form)


def apart(events):
    return [one for one in events if one[2] in STAGE_NAMES], [
        one for one in events if one[2] not in STAGE_NAMES
    ]


def plain(events, start):
    return {"night.csv": lines("onset,duration,event", (f"{a},{d},{ENGLISH[k]}" for a, d, k in events))}


def noxturnal(events, start):
    names = spelled("Éveil;N1;N2;N3;REM;Micro-éveil;RERA;Hypopnée;A. Obstructive;A. Centrale")
    form = "%d/%m/%Y %H:%M:%S"
    rows = (f"{at(start, a, form)},{at(start, a + d, form)},{names[k]},{d}," for a, d, k in events)
    return {
        "night.csv": lines("Heure de début,Heure de fin,Événement,Durée,\n[],[],[],[s],", rows).encode(
            "utf-16"
        )
    }


def noxturnal_month_first(events, start):
    form = "%m/%d/%Y %I:%M:%S %p"
    rows = (f"{at(start, a, form)}\t{at(start, a + d, form)}\t{ENGLISH[k]}\tN2" for a, d, k in events)
    return {"export.txt": lines("Start Time\tEnd Time\tEvent\tSleep\n[]\t[]\t[]\t[]", rows)}


def day_numbers(events, start):
    zero = (start - dt.datetime(1899, 12, 30)).total_seconds()
    rows = (f"{(zero + a) / 86400:.8f};{d};{ENGLISH[k]}" for a, d, k in events)
    return {"night.csv": lines("Start Time;Duration;Event", rows)}


def bare_log(events, start):
    rows = (
        f"{at(start, a, '%d.%m.%Y %H:%M:%S')}\t{'STAGE - ' * (k in STAGE_NAMES)}{ENGLISH[k]} - DUR: {d}.0 "
        "SEC."
        for a, d, k in events
    )
    return {"night.allscore.txt": "\n".join(rows)}


def remlogic(events, start):
    names = spelled(
        "SLEEP-S0;SLEEP-S1;SLEEP-S2;SLEEP-S4;SLEEP-REM;AROUSAL;RESP-RERA;HYPOPNEA;APNEA-OBSTRUCTIVE;APNEA-C"
    )
    heading = (
        "RemLogic Event Export\nPatient:\tX\n\nSleep Stage\tTime [hh:mm:ss]\tEvent\tDuration [s]\tLocation"
    )
    return {
        "night.txt": lines(
            heading, (f"S2\t{at(start, a, '%H.%M.%S')}\t{names[k]}\t{d}\tC3" for a, d, k in events)
        )
    }


def domino(events, start):
    names = spelled("Wach;N1;N2;N4;Rem;Arousal (EEG);RERA;Hypopnoe;Obstruktive Apnoe;Zentrale Apnoe")
    (stages, others), form = apart(events), "%H:%M:%S,000"
    profile = (f"{at(start, a, '%d.%m.%Y ' + form)}; {names[k]}" for a, _, k in stages)
    marks = (f"{at(start, a, form)}-{at(start, a + d, form)}; {d};{names[k]}" for a, d, k in others)
    return {
        "Schlafprofil.txt": lines(
            "Signal ID: SchlafProfil\\profil\nSignal Type: Discret\nRate: 30 s\n", profile
        ),
        "Flow Events.txt": lines("Signal ID: FlowD\\flow\nSignal Type: Impuls\n", marks),
        "Position.txt": lines(
            "Signal ID: Lage\nSignal Type: Discret\nRate: 30 s\n", [f"{at(start, 0, form)}; Links"]
        ),
    }


def hmc(events, start):
    rows = (f"{at(start, a, '%d.%m.%y, %H.%M.%S')}, {a}, {d}, {ENGLISH[k]}, " for a, d, k in events)
    return {
        "night_sleepscoring.txt": lines(
            "Date, Time, Recording onset, Duration, Annotation, Linked channel", rows
        )
    }


def human_sleep_project(events, start):
    names = {
        k: f"Sleep_stage_{n}" if k in STAGE_NAMES else f"Respiratory Event - {n} - Desat 9 %"
        for k, n in ENGLISH.items()
    }
    rows = (f"{a // 30 + 1},{at(start, a, '%H:%M:%S')},{d},{names[k]}" for a, d, k in events)
    return {"night_annotations.csv": lines("epoch,time,duration,event", rows)}


def mne_csv(events, start):
    rows = (f"{at(start, a, '%Y-%m-%d %H:%M:%S')},{d}.0,{ENGLISH[k]}" for a, d, k in events)
    return {"night.csv": lines("onset,duration,description", rows)}


def mne_text(events, start):
    heading = f"# MNE-Annotations\n# orig_time : {at(start, 7, '%F %T')}\n# onset, duration, description"
    return {"night.txt": lines(heading, (f"{a - 7}.0,{d}.0,{ENGLISH[k]}" for a, d, k in events))}


def luna(events, start):
    stages, others = apart(events)
    rows = [f"{ENGLISH[k]}\t.\t.\te:{a // 30 + 1}\t.\t." for a, _, k in stages]
    rows += [f"{ENGLISH[k]}\t.\tC3\t{at(start, a, '%H:%M:%S')}\t+{d}\t." for a, d, k in others]
    return {"night.annot": lines("# W | wake\nclass\tinstance\tchannel\tstart\tstop\tmeta", rows)}


def bids(events, start):
    levels = {str(9 - number): {"Description": ENGLISH[kind]} for number, kind in enumerate(KINDS)}
    return {
        "night_events.tsv": lines(
            "onset\tduration\tvalue", (f"{a}\t{d}\t{9 - KINDS.index(k)}" for a, d, k in events)
        ),
        "night_events.json": json.dumps({"value": {"Levels": levels}}),
    }


def xml_events(events, tag, names=ENGLISH):
    return "".join(
        f"<ScoredEvent><{tag}>{names[k]}</{tag}><Start>{a}</Start><Duration>{d}</Duration></ScoredEvent>"
        for a, d, k in events
    )


def nsrr(events, start):
    return {"night-nsrr.xml": f"<PSGAnnotation>{xml_events(events, 'EventConcept')}</PSGAnnotation>"}


def profusion(events, start):
    stages, others = apart(events)
    epochs = "".join(f"<SleepStage>{'01235'[KINDS.index(kind)]}</SleepStage>" for _, _, kind in stages)
    return {"night.edf.XML": f"<CMPStudyConfig>{xml_events(others, 'Name')}{epochs}</CMPStudyConfig>"}


def edf_and_table(events, start):
    (stages, others), file = apart(events), io.BytesIO()
    edfio.Edf([], annotations=[edfio.EdfAnnotation(*one) for one in stages], starttime=start.time()).write(
        file
    )
    return {"night_hypnogram.edf": file.getvalue(), "marks.csv": plain(others, start)["night.csv"]}


def alice(events, start):
    names = spelled("Wake;NonREM1;NonREM2;NonREM3;REM;Arousal;RERA;Hypopnea;ObstructiveApnea;CentralApnea")
    stages, others = apart(events)
    marks = "".join(f'<Event Type="{names[k]}" Start="{a}" Duration="{d}"/>' for a, d, k in others)
    staging = "".join(f'<Stage Type="{names[k]}" Start="{a}"/>' for a, _, k in stages)
    machine = (
        '<MachineStaging><NeuroRKStaging><Stage Type="Wake" Start="0"/></NeuroRKStaging></MachineStaging>'
    )
    return {
        "night.rml": f"<PatientStudy><RecordingStart>{start.isoformat()}</RecordingStart><ScoringData>{marks}"
        f"{machine}<UserStaging><NeuroAdultAASMStaging>{staging}</NeuroAdultAASMStaging></UserStaging>"
        "</ScoringData></PatientStudy>"
    }


def remlogic_xml(events, start):
    form = "%Y-%m-%dT%H:%M:%S.000000"
    marks = "".join(
        f"<Event><Type>{ENGLISH[k]}</Type><StartTime>{at(start, a, form)}</StartTime>"
        f"<StopTime>{at(start, a + d, form)}</StopTime></Event>"
        for a, d, k in events
    )
    return {"night.xml": f"<EventExport><Events>{marks}</Events></EventExport>"}


def nsrr_ontology(events, start):
    stages = ["WakeState", *(f"NonRapidEyeMovementSleep-N{n}" for n in "123"), "RapidEyeMovementSleep"]
    others = [
        "SleepArousal",
        "RespiratoryEffortRelatedArousal",
        "Hypopnea",
        "ObstructiveApnea",
        "CentralApnea",
    ]
    names = dict(zip(KINDS, [*stages, *(f"{name}Finding" for name in others)], strict=True))
    marks = xml_events(events, "EventConcept", {kind: f"SDO:{name}" for kind, name in names.items()})
    return {"night-nsrr.xml": f"<PSGAnnotation><EpochLength/>{marks}</PSGAnnotation>"}


def workbook(events, start):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for sheet, listed in zip((book.active, book.create_sheet()), apart(events), strict=True):
        sheet.append(["Start Time", "Duration", "Event"])
        for onset, length, kind in listed:
            sheet.append([start + dt.timedelta(seconds=onset), length, ENGLISH[kind]])
    book.save(file)
    return {"night.xlsx": file.getvalue()}


def codes(events, start):
    stages, others = apart(events)
    hypnogram = lines("[Hypnogram]", (str(KINDS.index(kind)) for _, _, kind in stages))
    return {"night_hypno.txt": hypnogram, **plain(others, start)}


def visbrain(events, start):
    stages, others = apart(events)
    hypnogram = lines("*Duration_sec\t300.0", (f"{ENGLISH[k]}\t{a + d}.0" for a, d, k in stages))
    return {"night_hypno.txt": hypnogram, **plain(others, start)}


def wfdb_stages(events, start):
    (stages, others), content = apart(events), b""
    for onset, _, kind in stages:
        note, step = kind.removeprefix("N").encode(), 6000 if onset else 1
        content += struct.pack("<5H", 59 << 10, 0, step, 22 << 10, 63 << 10 | 1) + note + b"\0"
    return {"night.st": content + b"\0\0", **plain(others, start)}


def ucd(events, start):
    names = {"hypopnea": "HYP-O", "obstructive": "APNEA-O", "central": "APNEA-C"}
    rows = (
        f"{at(start, a, '%H:%M:%S')}  {names[k]:8} CS  {d:6}  90.2  3.5  +  -"
        for a, d, k in events
        if k in names
    )
    return {
        "night_respevt.txt": lines("Respiratory Event List\n Time  Type  PB/CS  Duration  Low  %Drop", rows),
        **plain([one for one in events if one[2] not in names], start),
    }


def starts_and_ends(events, start):
    return {"night.csv": "".join(f"{a},{a + d},{ENGLISH[k]}\n" for a, d, k in events)}


# The layouts that are read with a warning, and a part of it.
TOLD = {day_numbers: "day numbers", starts_and_ends: "each event's end"}
WRITERS = [
    *(alice, remlogic_xml, nsrr_ontology, workbook, codes, visbrain, wfdb_stages, ucd, starts_and_ends),
    *(plain, noxturnal, noxturnal_month_first, remlogic, domino, hmc, human_sleep_project),
    *(mne_csv, mne_text, luna, bids, nsrr, profusion, edf_and_table, day_numbers, bare_log),
]
