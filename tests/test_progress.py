"""Progress in a log file and on a terminal."""

import sys

import pytest

from dvrep._progress import SHOWN, progress_bar


def progress(total, seconds, monkeypatch):
    """Work on ``total`` parts that take so many seconds each, by a made-up clock."""
    now = [0.0]
    monkeypatch.setattr("dvrep._progress.monotonic", lambda: now[0])
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    shown = SHOWN.set(True)
    try:
        with progress_bar(total, "epds", "part") as bar:
            for _ in range(total):
                now[0] += seconds
                bar.update()
    finally:
        SHOWN.reset(shown)


@pytest.mark.parametrize(
    ("seconds", "count", "first"),
    [
        (0.001, 1, "epds: 1,000 of 1,000 parts in 00:01"),
        (1, 10, "epds: 100 of 1,000 parts in 01:40, about 15:00 left"),
        (12, 20, "epds: 50 of 1,000 parts in 10:00, about 3:10:00 left"),
    ],
)
def test_a_log_gets_a_few_plain_lines(seconds, count, first, monkeypatch, capsys):
    progress(1000, seconds, monkeypatch)
    log = capsys.readouterr().err
    assert "\r" not in log and log.count("\n") == count and log.startswith(first + "\n")
    assert log.splitlines()[-1].startswith("epds: 1,000 of 1,000") and not log.endswith("left\n")


def test_a_terminal_gets_a_bar(monkeypatch, capsys):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    progress(3, 0, monkeypatch)
    assert "\repds: 100%" in capsys.readouterr().err
