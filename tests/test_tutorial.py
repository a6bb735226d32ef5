import re
import shlex
from pathlib import Path

from running import invoke

TUTORIAL = Path(__file__).parents[1] / "docs/tutorial.md"


def test_the_tutorials_commands_print_what_it_shows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    printed, shown = "", 0
    for kind, block in re.findall(r"```(\w+)\n(.*?)```", TUTORIAL.read_text("utf-8"), re.DOTALL):
        if kind == "toml":
            Path("smoking.toml").write_text(block)
            continue
        for line in block.splitlines():
            if kind == "text":
                assert " ".join(line.split()) in printed
                shown += 1
            elif line.startswith("cd "):
                monkeypatch.chdir(line.removeprefix("cd "))
            else:
                printed = " ".join(invoke(*shlex.split(line)[1:]).stdout.split())
    assert shown
    assert Path("results/report.html").is_file()
