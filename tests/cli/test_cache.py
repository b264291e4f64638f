"""snooze cache."""

import snooze
from snooze.cli.main import run_script


def spectra(count):
    return bytes(count)


def slopes(count):
    return count


def test_results_are_listed_and_cleared_by_function_and_nothing_else_is_removed(
    tmp_path, monkeypatch, capsys
):
    def said(*arguments):
        assert run_script("snooze cache", "cache", arguments) == 0
        return [line.split() for line in capsys.readouterr().out.splitlines()]

    monkeypatch.setenv("SNOOZE_CACHE", str(tmp_path))
    (tmp_path / "mine.zip").touch()
    for count in (100_000, 200_000):
        snooze.cached(spectra)(count)
    snooze.cached(slopes)(1)
    assert [row[:3] for row in said()[1:]] == [["slopes", "1", "0.0"], ["spectra", "2", "0.3"]]
    assert said("clear", "spectra")[0][:2] == ["removed", "2"]
    assert [row[0] for row in said()[1:]] == ["slopes"]
    assert run_script("snooze cache", "cache", ["clear", "spectra"]) == 1
    said("clear")
    assert said() == [] and (tmp_path / "mine.zip").exists()
