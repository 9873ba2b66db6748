import json
import threading
from pathlib import Path

import pytest
from click.testing import CliRunner

from rabs_gym.cli import console, main


def test_slow_work_shows_signs_of_life_in_a_log(monkeypatch):
    lines, spoke = [], threading.Event()
    monkeypatch.setattr(console, "_FIRST_SIGN_S", 0.01)
    monkeypatch.setattr(console, "say", lambda line: (lines.append(line), spoke.set()))
    with console.progress("Training"):
        assert spoke.wait(30)
    assert lines[0].startswith("  0% Training, after")


@pytest.mark.parametrize("command", ["plan --start-id Łąka", "solve", "inspect"])
def test_text_that_the_console_cannot_encode_is_escaped(rabs, command):
    Path("sites.csv").write_text("id,x_m,y_m\nŁąka,0,0\nBé,300,0\n", encoding="utf-8")
    rows = "".join(f"2024-01-01 {hour:02}:00,{9 * (hour < 1)},6\n" for hour in range(24))
    Path("Łąka.csv").write_text(f"time,Łąka,Bé\n{rows}", encoding="utf-8")
    line = f"{command} --sites sites.csv --traffic Łąka.csv --horizon 3".split()
    shown, as_json = (
        CliRunner("cp1252").invoke(main, line + flag, catch_exceptions=False).stdout
        for flag in ([], ["--json"])
    )
    assert r"\u0141\u0105ka" in shown and "Łąka" in str(json.loads(as_json))
    if command.startswith("plan"):
        assert "Bé" in shown and len(set(map(len, shown.splitlines()[1:5]))) == 1
