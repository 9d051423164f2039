"""Each page's code blocks, run in order in a scratch folder.

A `python` or `toml` block whose first line is `# name.py` or `# name.toml` is saved under that name.
`sh` and other `python` blocks are run. `console` blocks install things or take long, and are not.
"""

import re
import subprocess

import pytest
from support import ENVIRONMENT, ROOT, python

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page):
    return re.findall(r"^```(python|toml|sh|bash)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_code_runs(page, tmp_path):
    for folder in ("demos", "meshes", "tests"):
        (tmp_path / folder).symlink_to(ROOT / folder)
    script = ""
    for language, code in blocks(page):
        if named := re.match(r"# (\w+\.(py|toml))\n", code):
            (tmp_path / named[1]).write_text(code)
        elif language == "python":
            script += code
        else:
            assert language != "toml", "name the file in the block's first line, so that a command can use it"
            done = subprocess.run(
                ["timeout", "400", "bash", "-ec", code], cwd=tmp_path, env=ENVIRONMENT, capture_output=True, text=True
            )
            assert done.returncode == 0, code + done.stderr
    python("-c", script, cwd=tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
