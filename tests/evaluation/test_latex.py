"""Tables that LaTeX can set."""

import shutil
import subprocess

import pytest

from snooze.evaluation.latex import latex_comments, latex_table

NAMES = ["compact", "vec:runs/lr_0.01&seed#3/" + "W" * 40, r"[a]*{b}\c~^<|>$%--", "größe ≥ 3"]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
@pytest.mark.parametrize("size", ["10pt", "12pt"])
def test_long_names_and_many_rows_stay_on_the_page(tmp_path, size):
    headings = ["group", "nights", "model", "AUPRC", "95 % interval", "AUROC", "95 % interval"]
    scores = ["+0.168", "+0.108 to +0.236", "-0.066", "-0.131 to -0.094", "<0.001", "0.250"]
    rows = [[group, "12", name, *scores] for group in NAMES * 3 for name in NAMES]
    table = latex_table(" ".join(NAMES), [[*headings, "p (AUPRC)", "p (AUROC)"], *rows], 2)
    remarks = latex_comments(["a remark\n\\undefined"])
    document = rf"\documentclass[{size}]{{article}}\begin{{document}}{remarks}{table}\end{{document}}"
    (tmp_path / "paper.tex").write_text(document, encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-no-shell-escape", "paper.tex"]
    log = subprocess.run(command, cwd=tmp_path, capture_output=True, check=True).stdout.decode("latin-1")
    assert "Overfull" not in log
    assert "too large" not in log
    assert table.count("+0.168") == len(rows)
