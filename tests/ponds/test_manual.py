import re
from pathlib import Path


def test_the_examples_of_the_manual_run(tmp_path, monkeypatch, capsys):
    page = (Path(__file__).parents[2] / "docs" / "ponds.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.S)), {})
    assert "'succession' explains change better than chance for 5" in capsys.readouterr().out
