import json

from pytest import approx
from support import CASES, command

import sgp_dolfinx as sgp
from sgp_dolfinx.cli import main


def test_init_predict_run_plot_and_doctor(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert [main(["init"]), main(["init"])] == [0, 2]
    assert main(["run", "case.toml", "--out", "a", "--quiet"]) == main(["plot", "a", "--out", "both.png"]) == 0
    assert sgp.load_result("a").sigma_p == approx(140 * 3.84243, rel=1e-3)
    assert (tmp_path / "both.png").read_bytes()[1:4] == (tmp_path / "a/curve.png").read_bytes()[1:4] == b"PNG"
    capsys.readouterr()
    assert main(["predict", str(CASES / "wide.toml"), "--json"]) == 0
    predicted = json.loads(capsys.readouterr().out)
    assert predicted["sigma_p"] == approx(0.03862, abs=1e-5) and "L_p/ℓ < 1" in predicted["warnings"][0]
    unusable = {"CC": "no-such-compiler", "XDG_CACHE_HOME": str(tmp_path / "both.png"), "TMPDIR": str(tmp_path)}
    out, _ = command("doctor", environment=unusable, status=1)
    assert out.count("ok  ") == 8 and "FAILED  C compiler" in out and "install gcc" in out
    assert "note    form cache" in out and "set XDG_CACHE_HOME" in out
