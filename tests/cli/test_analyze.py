import csv
import json
import os
from pathlib import Path

import numpy as np
import pytest

import gpuimg
from gpuimg import io, simulate


def test_json_holds_the_librarys_figures(cli, noisy):
    analysis = gpuimg.analyze(noisy("in.png"))
    (row,) = json.loads(cli("analyze", "in.png", "--json").stdout)
    assert row["file"] == "in.png"
    assert row["sigma"] == analysis.noise.sigma.tolist()
    assert (row["predicted_gain_db"], row["verdict"]) == (analysis.predicted_gain_db, analysis.verdict)
    assert row["is_white"] is analysis.noise.is_white and row["worth_filtering"] is True


def test_the_table_has_a_line_for_each_file(cli):
    flat = np.full((128, 128), 128, np.uint8)
    Path("in").mkdir()
    io.write("in/white.png", simulate.white_noise(flat, 15))
    io.write("in/blurred.png", simulate.correlated_noise(flat, 15))
    heading, blurred, white = cli("analyze", "in").stdout.splitlines()
    assert heading.split()[:3] == ["file", "sigma", "noise"]
    assert blurred.index("correlated") == white.rindex("white") == heading.index("noise")


def test_one_file_gets_its_verdict(cli, noisy):
    verdict = gpuimg.analyze(noisy("in.png")).verdict
    assert cli("analyze", "in.png").stdout.splitlines()[-1] == verdict


def test_csv_has_the_fields_of_json(cli, noisy):
    noisy("in.png")
    (expected,) = json.loads(cli("analyze", "in.png", "--json").stdout)
    (row,) = csv.DictReader(cli("analyze", "in.png", "--csv").stdout.splitlines())
    assert list(row) == list(expected)
    assert [float(value) for value in row["sigma"].split()] == expected["sigma"]
    assert (float(row["complexity"]), row["worth_filtering"]) == (expected["complexity"], "true")


@pytest.mark.skipif(os.name != "posix", reason="Windows forbids some of these names")
@pytest.mark.parametrize("name", ["=1+1.png", "+1.png", "-1.png", "@A1.png", "\t=1.png", "2024-01", "1.5"])
def test_a_spreadsheet_takes_no_file_name_for_a_formula_or_a_number(cli, noisy, name):
    noisy("in.png")
    Path("in.png").rename(name)
    (row,) = csv.DictReader(cli("analyze", "--csv", "--", name).stdout.splitlines())
    assert row["file"] == f"./{name}"


def test_output_stays_valid_json_when_files_fail(cli, noisy):
    noisy("in/good.png")
    io.write("in/tiny.png", np.eye(3, dtype=np.uint8))
    result = cli("analyze", "in", "--json", status=1)
    assert [Path(row["file"]).name for row in json.loads(result.stdout)] == ["good.png"]
    assert "tiny.png: " in result.messages[0] and result.messages[1:] == ["1 analysed, 1 failed"]
    assert json.loads(cli("analyze", "in/tiny.png", "--json", status=1).stdout) == []


@pytest.mark.parametrize("option", ["--save-noise", "--report"])
def test_outputs_overwrite_only_with_force_and_never_an_input(cli, noisy, option):
    noisy("in.png")
    Path("mine").write_text("mine")
    assert "--force" in cli("analyze", "in.png", option, "mine", status=1).stderr
    assert Path("mine").read_text() == "mine"
    cli("analyze", "in.png", option, "mine", "--force")
    assert Path("mine").read_text() != "mine"
    assert "also an input" in cli("analyze", "in.png", option, "in.png", "--force", status=1).stderr


def test_a_model_is_of_one_file(cli, noisy):
    noisy("a.png", "b.png")
    assert "one file" in cli("analyze", "a.png", "b.png", "--save-noise", "model.json", status=1).stderr


def test_a_report_covers_every_file(cli, noisy):
    noisy("a.png", "b&c.png")
    cli("analyze", "a.png", "b&c.png", "--report", "report.html")
    page = Path("report.html").read_text(encoding="utf-8")
    assert "<h2>a.png</h2>" in page and "<h2>b&amp;c.png</h2>" in page
