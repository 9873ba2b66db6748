import threading

from rabs_gym.cli import console


def test_slow_work_shows_signs_of_life_in_a_log(monkeypatch):
    lines, spoke = [], threading.Event()
    monkeypatch.setattr(console, "_FIRST_SIGN_S", 0.01)
    monkeypatch.setattr(console, "say", lambda line: (lines.append(line), spoke.set()))
    with console.progress("Training"):
        assert spoke.wait(30)
    assert lines[0].startswith("  0% Training, after")
