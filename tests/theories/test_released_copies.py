"""Users copy the shipped theory files. A copy, as first released, must run and be treated like the original."""

import shutil

import pytest
from pytest import approx
from support import CASES, ROOT

import sgp_dolfinx as sgp

LENGTHS = {"length_1": 0.8, "length_2": 0.4, "length_3": 0.5}


def case_with(folder, kind, name, keys):
    text = (CASES / "strong.toml").read_text() + f'\n[theory]\nkind = "{kind}"\n'
    if name == "J2":
        text = text.replace('"energetic"\nalpha0 = 0.98\nalpha1 = 0.0', '"micro_free"')
    (folder / "case.toml").write_text(text + "".join(f"{key} = {value}\n" for key, value in keys.items()))
    return sgp.read_case(folder / "case.toml")


@pytest.mark.parametrize(
    ("module", "name", "keys"),
    [
        ("gudmundson", "Gudmundson", {}),
        ("j2", "J2", {}),
        ("aifantis", "Aifantis", {}),
        ("fleck_willis", "FleckWillis", LENGTHS),
    ],
)
def test_a_copy_gives_what_the_shipped_theory_gives(module, name, keys, tmp_path):
    shutil.copy(ROOT / f"tests/data/released_theories/{module}.py", tmp_path / "mine.py")
    changes = {} if name == "Gudmundson" else {"mesh.refinement": 0.3, "loading.strain": 0.004}
    if name == "Aifantis":  # in the copy, a wall of finite strength acts on εp
        changes["interface"] = {"kind": "micro_hard"}
    copy, shipped = (
        sgp.run(case_with(tmp_path, kind, name, keys).changed(changes)).summary for kind in (f"mine.py:{name}", module)
    )
    assert copy["case"]["theory"]["kind"] == name and copy["unknowns"] == shipped["unknowns"]
    assert copy["final_Sigma_e"] == approx(shipped["final_Sigma_e"], rel=1e-9)
    assert copy["closed_form_sigma_p"] == shipped["closed_form_sigma_p"]
    assert (copy["closed_form_sigma_p"] is not None) == (name == "Gudmundson")


def test_a_copy_of_aifantis_warns_that_its_wall_acts_on_a_field_without_a_gradient(tmp_path):
    shutil.copy(ROOT / "tests/data/released_theories/aifantis.py", tmp_path / "mine.py")
    cell = case_with(tmp_path, "mine.py:Aifantis", "Aifantis", {})
    summary = sgp.run(cell.changed({"mesh.refinement": 0.3, "loading.strain": 0.004})).summary
    assert any("resisted_at_walls" in each for each in summary["warnings"])


def test_an_edited_copy_loses_the_closed_form(tmp_path):
    source = (ROOT / "tests/data/released_theories/gudmundson.py").read_text()
    (tmp_path / "mine.py").write_text(source.replace("root(2 / 3 *", "root(1 / 2 *"))
    assert "sigma_p" not in sgp.predict(case_with(tmp_path, "mine.py:Gudmundson", "Gudmundson", {}))
