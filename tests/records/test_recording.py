"""A Recording as a user's own code makes and changes one."""

from dataclasses import replace

import snooze


def test_the_constructor_takes_warnings():
    recording = snooze.Recording("night", {}, 200, warnings=("cropped",))
    assert recording.warnings == ("cropped",)


def test_a_copy_keeps_its_warnings_unless_it_is_given_others(record):
    cropped = replace(snooze.read_record(record), warnings=("cropped",))
    assert replace(cropped, name="other").warnings == ("cropped",)
    assert replace(cropped, warnings=()).warnings == ()
