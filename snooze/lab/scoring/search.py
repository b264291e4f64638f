"""Which files may hold a record's scoring."""

import os
import re
import sys
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property, lru_cache
from pathlib import Path

from snooze.common.notes import Note, some_of
from snooze.errors import SnoozeError
from snooze.lab.review.review_file import is_review
from snooze.lab.scoring.formats import SUFFIXES
from snooze.records.paths import EDF_SUFFIXES, records_in
from snooze.system import our_files
from snooze.system.pointers import pointer_kind, refuse_pointer

# Scoring systems' databases, which can be named but not read.
_FOREIGN_SUFFIXES = (".esedb", ".ndb", ".evt", ".sco", ".vmrk", ".rtf", ".ods")
# What lies beside recordings, or is our output, and is never scoring.
_NEVER_SCORING = re.compile(
    r".*(\.(hea|dat|mat|vec|np[yz]|html?|png|jpe?g|pdf|md5|sha\d*|zip|gz|avi|mp[34]|wav|bak|events)|"
    r"\.events\.edf|_(channels|electrodes|scans)\.tsv)"
)
_SCORING_WORDS = re.compile(
    r"scor|event|evt|hypno|annot|stag|arousal|profil|nsrr|profusion|apn|stg|review", re.IGNORECASE
)
_USUAL_ENDING = re.compile(
    r"-arousal\.mat|\.arousal|([-_.](events|review|(sleep)?scoring|annotations|hypnogram))?\.(csv|tsv|annot|eannot)|"
    r"[-_.]((sleep)?scoring|annotations|hypnogram)\.(edf|txt)|(-nsrr|-profusion|\.edf)\.xml"
)
# In Sleep-EDF the eighth letter names the scorer.
_SLEEP_EDF = re.compile(r"(s[ct]\d{4}\w)\w-(psg|hypnogram)", re.IGNORECASE)
_MOST_NAMED = 50


class Confidence(IntEnum):
    """That a file is meant as this record's scoring. It decides how loudly a failure to read it is told."""

    POSSIBLE = 0
    LIKELY = 1
    CERTAIN = 2


@dataclass(frozen=True)
class Candidate:
    path: Path
    confidence: Confidence


class Listing:
    """The files in a folder, or under it at any depth. They are looked up by how their names begin."""

    def __init__(self, folder: Path, is_deep: bool) -> None:
        self.paths: list[Path] = []
        self.folders: dict[str, list[Path]] = {}
        for place, subfolders, names in os.walk(folder):
            subfolders[:] = sorted(name for name in subfolders if is_deep and not name.startswith("."))
            self.paths += [Path(place, name) for name in names]
            self.folders.setdefault(Path(place).name.lower(), []).append(Path(place))
        self.paths.sort(key=lambda path: path.name.lower())
        self._names = [path.name.lower() for path in self.paths]

    def starting(self, prefix: str) -> list[Path]:
        first = bisect_left(self._names, prefix)
        return self.paths[first : bisect_left(self._names, prefix + chr(sys.maxunicode))]

    @cached_property
    def is_of_one_record(self) -> bool:
        return len(records_in(self.paths, most=2)) == 1

    @cached_property
    def signal_files(self) -> dict[str, list[Path]]:
        """Headers and EDF files, by the name with which their scoring would begin."""
        found: dict[str, list[Path]] = {}
        for path in self.paths:
            if path.suffix.lower() in (".hea", *EDF_SUFFIXES):
                found.setdefault(_bare_stem(path), []).append(path)
        return found

    def owners(self, path: Path) -> list[Path]:
        name = path.name.lower()
        openings = [name[: length + 1] for length in range(len(name))]
        return [owner for opening in openings for owner in self.signal_files.get(opening, ())]

    @cached_property
    def unowned_scoring(self) -> list[Path]:
        return [path for path in self.paths if _SCORING_WORDS.search(path.name) and not self.owners(path)]


@lru_cache(maxsize=8)
def _listing_of_run(folder: Path, is_deep: bool, run: str) -> Listing:
    return Listing(folder, is_deep)


def _listing(folder: Path, run: str, *, is_deep: bool = False) -> Listing:
    """List a folder, once for a whole run. What the run writes there meanwhile is never scoring."""
    return _listing_of_run(folder, is_deep, run) if run else Listing(folder, is_deep)


def _bare_stem(record: Path) -> str:
    return re.sub(r"[-_ ](i?eeg|psg)$", "", record.stem.lower())


def _prefix(record: Path) -> str:
    """All of `_stems` begin with it."""
    found = _SLEEP_EDF.fullmatch(record.stem.lower())
    return found[1] if found else _bare_stem(record)


def is_label_file(path: Path) -> bool:
    return path.suffix.lower() == ".mat"


def _stems(record: Path) -> list[str]:
    """Patterns for how a scoring file's name may begin."""
    stem = record.stem.lower()
    stems = [re.escape(stem), re.escape(_bare_stem(record))]
    if stem.isdecimal():
        # In ISRUC a number after the recording's names the scorer.
        return [rf"{stem}_[12](?=\.(?:txt|xlsx)$)", *stems]
    return [*stems, rf"{_prefix(record)}\w(?=-hypnogram)"] if _SLEEP_EDF.fullmatch(stem) else stems


def _ending(name: str, stems: Sequence[str]) -> str | None:
    """What follows the record's name, unless that makes it another's: night_2.csv is not night's."""
    for stem in stems:
        found = re.fullmatch(rf"{stem}([-_. ].*)", name.lower())
        if found and not re.match(r"[-_. ]+(\d|(ses|run|acq|task)-|(night|visit|v|n)\d)", found[1]):
            return found[1]
    return None


def _is_scoring_type(path: Path, *, any_suffix: bool = False) -> bool:
    name = path.name.lower()
    suffix = path.suffix.lower()
    if name.startswith(".") or not (path.is_file() or pointer_kind(path)):
        return False
    if name.endswith("-arousal.mat"):
        return True
    if _NEVER_SCORING.fullmatch(name) or our_files.is_export(path):
        return False
    is_sidecar = path.with_suffix(".tsv").exists() or re.match(r"(sub|task)-|dataset_|participants", name)
    if suffix == ".json" and is_sidecar:
        return False
    if suffix in (".csv", ".json") and os.access(path, os.R_OK):
        return not our_files.is_result_table(path)
    return any_suffix or suffix in (*SUFFIXES, *_FOREIGN_SUFFIXES)


def _entities(path: Path) -> dict[str, str]:
    """What a BIDS name states, such as its subject, its session and the device (acq)."""
    pairs = (part.partition("-") for part in path.stem.lower().split("_"))
    return {key: value for key, dash, value in pairs if dash} if path.name.startswith("sub-") else {}


def _bids_match(path: Path, record: Path) -> bool | None:
    """Whether a BIDS name agrees with the recording's. Acq-labScoring goes with acq-lab, not acq-ear."""
    wanted = _entities(record)
    stated = _entities(path)
    if not (wanted and stated):
        return None
    if device := re.sub(r"(scoring|scorer|hypnogram|staging|manual)\d*$", "", stated.pop("acq", "")):
        stated["acq"] = device
    return all(wanted.get(key, value) == value for key, value in stated.items())


def _named_after(record: Path, listing: Listing, run: str) -> Iterator[Candidate]:
    stems = _stems(record)
    neighbours = records_in(_listing(record.parent, run).starting(_prefix(record)))
    longer = [re.escape(other.stem.lower()) for other in neighbours if len(other.stem) > len(record.stem)]
    for path in sorted(listing.starting(_prefix(record))):
        ending = _ending(path.name, stems)
        if ending is None or _ending(path.name, longer) or not _is_scoring_type(path, any_suffix=True):
            continue
        if path.suffix.lower() in EDF_SUFFIXES and records_in([path]):
            continue
        if path.suffix.lower() == ".json" and ending != ".json" and not _SCORING_WORDS.search(ending):
            yield Candidate(path, Confidence.POSSIBLE)
            continue
        yield Candidate(path, Confidence.CERTAIN if _USUAL_ENDING.fullmatch(ending) else Confidence.LIKELY)


def _any_in(folder: Path, record: Path, taken: Sequence[Candidate]) -> Iterator[Candidate]:
    """Leaves out files that are named as this record is, but with other numbers."""
    numbered = [stem for stem in _stems(record)[-2:] if "(?" not in stem and re.search(r"\d", stem)]
    shapes = [re.sub(r"\d+", r"[-_. ]?\\d+", stem) for stem in numbered]
    sibling = re.compile("|".join([*shapes, rf"{re.escape(record.stem)}[-_. ]*\d\d?(?!\d)"]), re.IGNORECASE)
    for path in sorted(set(folder.iterdir()) - {candidate.path for candidate in taken}):
        agrees = _bids_match(path, record)
        may_belong = not sibling.match(path.name) if agrees is None else agrees
        if may_belong and _is_scoring_type(path) and not (is_label_file(path) or records_in([path])):
            is_likely = _SCORING_WORDS.search(path.name) or path.suffix.lower() in (".rml", ".annot")
            yield Candidate(path, Confidence(bool(is_likely)))


def _beside(record: Path, run: str) -> list[Candidate]:
    listing = _listing(record.parent, run)
    found = list(_named_after(record, listing, run))
    has_labels = any(candidate.path.suffix.lower() in (".mat", ".arousal") for candidate in found)
    if not has_labels and listing.is_of_one_record:
        found += _any_in(record.parent, record, found)
    # A BIDS table of events may name the recording's device.
    if device := _entities(record).get("acq"):
        taken = {candidate.path for candidate in found}
        for path in listing.starting(record.name.lower().partition("_")[0] + "_"):
            is_events = path.name.endswith("_events.tsv") and _entities(path).get("acq", "").startswith(
                device
            )
            if is_events and path not in taken and _bids_match(path, record) and _is_scoring_type(path):
                found.append(Candidate(path, Confidence.LIKELY))
    return found or _in_nsrr_tree(record)


def notes_on_untried(record: Path, candidates: Sequence[Candidate], run: str) -> Iterator[Note]:
    """Warn of files beside the record that were not tried, although they look like its scoring."""
    listing = _listing(record.parent, run)
    tried = {record, *(candidate.path for candidate in candidates)}
    alike = set(listing.starting(record.stem.lower()))
    alike.update(path for path in listing.starting(_bare_stem(record)) if _SCORING_WORDS.search(path.name))
    if exports := [path.name for path in sorted(alike) if path.is_file() and our_files.is_export(path)]:
        yield Note(f"{some_of(exports, 3)}: not read, since an export of Snooze's is not the lab's scoring")
    untried = [
        path.name
        for path in sorted({*listing.unowned_scoring[:_MOST_NAMED], *alike} - tried)
        if set(listing.owners(path)) <= tried
        and not _SLEEP_EDF.match(path.name)
        and _is_scoring_type(path)
        and not is_review(path)
    ]
    if untried:
        yield Note(
            f"{some_of(untried, 3)}: not read, since the name points to another recording or to none; "
            "if it is this night's scoring, give it with --scoring"
        )


def _in_nsrr_tree(record: Path) -> list[Candidate]:
    """NSRR keeps edfs/VISIT/ and annotations-events-nsrr/VISIT/ side by side."""
    folder = record.absolute().parent
    for top in (place for place in (folder, folder.parent) if place.name == "edfs"):
        for kind in ("nsrr", "profusion"):
            visit = top.with_name(f"annotations-events-{kind}") / folder.relative_to(top)
            path = visit / f"{record.stem}-{kind}.xml"
            if path.is_file():
                return [Candidate(path, Confidence.CERTAIN)]
    return []


def _in_folder(folder: Path, record: Path, is_only_record: bool, run: str) -> list[Candidate]:
    """At any depth: files named after the record, and all in a folder that is."""
    listing = _listing(folder, run, is_deep=True)
    found = list(_named_after(record, listing, run))
    for place in listing.folders.get(record.stem.lower(), [folder] if is_only_record and not found else []):
        found += _any_in(place, record, found)
    return found


def _by_folder_name(found: Sequence[Candidate], record: Path, namesakes: Sequence[Path]) -> list[Candidate]:
    """Of records that share a name, each takes the files under a folder name that only its path has."""
    shared = {part for namesake in namesakes if namesake != record for part in namesake.parent.parts}
    telling = set(record.parent.parts) - shared
    kept = [candidate for candidate in found if telling & set(candidate.path.parent.parts)]
    if found and not kept:
        raise SnoozeError(
            f"{record}: another record has the same name, so it is unclear whose {found[0].path.name} is; "
            "rename the records, or put each one's scoring in a folder with the same name as its own"
        )
    return kept


def find_candidates(
    record: Path, given: Sequence[Path], is_only_record: bool, namesakes: Sequence[Path] = (), run: str = ""
) -> list[Candidate]:
    """The likeliest first. With nothing `given`: those beside the record, or the file that it links to."""
    found = []
    for path in given:
        refuse_pointer(path)
        if not path.exists():
            raise SnoozeError(f"{path}: not found; check --scoring")
        if path.is_dir():
            found += _in_folder(path, record, is_only_record, run)
        else:
            found.append(Candidate(path, Confidence.CERTAIN))
    if not given:
        found = _beside(record, run) or (_beside(record.resolve(), run) if record.is_symlink() else [])
    elif rivals := [namesake for namesake in namesakes if namesake.stem.lower() == record.stem.lower()]:
        found = _by_folder_name(found, record.absolute(), rivals)
    found.sort(key=lambda candidate: (not is_label_file(candidate.path), -candidate.confidence))
    return list(dict.fromkeys(found))
