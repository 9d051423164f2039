"""What the commands print and draw."""

import io
import re
import shlex
import sys

import pytest
from pytest import approx
from support import CASES, MESHES, ROOT

import sgp_dolfinx as sgp
from sgp_dolfinx.cli import main
from sgp_dolfinx.cli.arguments import parser

STORED = str(ROOT / "tests/data/format_1/result")


def help_of(arguments, capsys):
    with pytest.raises(SystemExit):
        main([*arguments, "--help"])
    return capsys.readouterr().out


def test_each_help_has_examples_that_the_command_accepts(capsys):
    top = help_of([], capsys)
    commands = re.findall(r"^    ([a-z-]+)\s", top, re.MULTILINE)
    assert {"init", "fit-curves", "doctor"} <= set(commands) and "examples:\n  sgp init" in top
    for name in commands:
        examples = re.findall(r"sgp (.*)", help_of([name], capsys).rpartition("\nexample")[2])
        assert {parser().parse_args(shlex.split(example)).command for example in examples} == {name}


@pytest.mark.parametrize("errors", ["strict", "surrogateescape"])
def test_an_ascii_output_gets_escapes_for_other_characters(errors, tmp_path, monkeypatch):
    cards = "*NODE", "1, 0, 0", "2, 1, 0", "3, 0, 1", "*ELEMENT, TYPE=CPE3, ELSET=Träger", "1, 1, 2, 3"
    (tmp_path / "part.inp").write_text("\n".join(cards), encoding="utf-8")
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(out := io.BytesIO(), "ascii", errors, write_through=True))
    assert main(["mesh", str(tmp_path / "part.inp"), "--no-plot"]) == 0
    assert rb"region 'Tr\xe4ger'" in out.getvalue()
    with pytest.raises(SystemExit):
        main(["--help"])
    assert rb"\u03c3p" in out.getvalue()
    assert main(["init", str(tmp_path / "tr\udcc3\udca4ger.toml")]) == 0  # a name in UTF-8, as an ASCII locale reads it
    assert "träger.toml".encode() in out.getvalue()


def test_a_run_on_a_users_mesh_prints_its_main_loads(tmp_path, capsys):
    assert main(["run", str(MESHES / "bicrystal.toml"), "--out", str(tmp_path), "--quiet"]) == 0
    lines = dict(line.split(maxsplit=1) for line in capsys.readouterr().out.splitlines()[:-1])
    assert list(lines) == ["top_displacement_y", "top_force_y", "mean_plastic_strain", "mesh_error"]
    force = sgp.load_result(tmp_path).curve["top_force_y"]
    assert [float(word) for word in re.findall(r"-?\d[\d.]*", lines["top_force_y"])] == approx(
        [force[-1], force.max()], rel=1e-5
    )


def test_a_fit_prints_a_line_for_each_measurement(tmp_path, capsys):
    (tmp_path / "d.csv").write_text("f,r,yield_stress\n" + "".join(f"{k / 1e4},25,{120 + k}\n" for k in range(1, 101)))
    assert main(["fit", str(tmp_path / "d.csv"), "--matrix-yield-stress", "120", "--no-plot"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert max(map(len, lines)) < 80 and [float(line.split()[0]) for line in lines[2:]] == list(range(1, 101))


def test_long_lists_in_messages_get_several_lines(tmp_path, monkeypatch, capsys):
    (tmp_path / "m.csv").write_text("Extension (mm),Load (N)\n0,0\n0.01,0.5\n0.02,1\n0.1,1.2\n0.2,1.3\n0.3,0.1\n")
    table = '[hardening]\nkind = "table"\nfile = "m.csv"\narea = 1\ngauge_length = 10\n'
    (tmp_path / "c.toml").write_text((CASES / "strong.toml").read_text() + table)
    assert main(["predict", str(tmp_path / "c.toml")]) == 0
    assert "  engineering strain and stress converted to true" in capsys.readouterr().err.splitlines()

    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("COLUMNS", "100")
    assert main(["plot", STORED, "-y", "?"]) == 2
    lines = capsys.readouterr().err.splitlines()
    assert len(lines) > 1 and max(map(len, lines[1:])) <= 100 and "'h_p'" in lines[-1]


def test_a_sweep_lists_its_cases_and_is_plotted_alone_or_with_data(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "s.toml").write_text((CASES / "strong.toml").read_text() + "[sweep]\ninterface.alpha0 = [0.5, 0.9, -1]")
    assert main(["sweep", "s.toml", "--out", "s", "--quiet"]) == 1
    header, first, _, failed, _ = (line.split() for line in capsys.readouterr().out.splitlines())
    assert header == ["interface.alpha0", "sigma_p", "closed_form_sigma_p", "status"] and failed[-1] == "failed"
    assert float(first[1]) == approx(float(first[2]), rel=0.01)
    assert main(["plot", "s", "--out", "s.svg"]) == 0
    assert all(text in (tmp_path / "s.svg").read_text() for text in ("closed form", "1 of the sweep's 3 cases"))

    (tmp_path / "t.csv").write_text("Extension (mm),Load (N)\n0,0\n0.01,1\n0.02,2\n0.1,6\n0.2,6.1\n")
    assert main(["plot", "s", "--data", "t.csv", "--area", "2", "--gauge-length", "10", "--out", "t.svg"]) == 0
    assert "engineering strain and stress converted to true" in capsys.readouterr().out
    assert all(
        text in (tmp_path / "t.svg").read_text() for text in ("s: interface.alpha0 = 0.9", "t.csv", "true stress")
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "give the folder of a run"),
        ([STORED, "--area", "2"], "--area describes measured data"),
        ([f"{STORED}/curve.csv"], "Give measured data with --data"),
        ([STORED, "--data", "none.csv"], "none.csv"),
    ],
)
def test_a_bad_plot_is_refused(arguments, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["plot", *arguments]) == 2 and message in capsys.readouterr().err and not list(tmp_path.iterdir())
