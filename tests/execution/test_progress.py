import os
import pty
import re
import subprocess
import sys

from mcdist.execution import progress
from mcdist.execution.progress import Progress, State


def test_the_time_left_follows_the_pace_of_this_run(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(progress.time, "monotonic", lambda: clock[0])
    bar, left = Progress(False, None), []
    # It resumes at 500, waits in a queue, then does 10 a second after a slow start.
    for clock[0], done in [(0, 500), (900, 500), (905, 501), (910, 600)]:
        left.append(bar.seconds_left(State(done, 1000, "")))
    assert left == [None, None, None, 40]


def test_a_log_gets_plain_lines_only_when_asked(capsys):
    for wanted, expected in [(None, ""), (True, " 25%  1 of 4, 0:00:00 gone\n")]:
        bar = Progress(wanted, lambda: State(1, 4, "1 of 4"))
        bar.show()
        bar.close()
        assert capsys.readouterr().err == expected


def test_a_terminal_gets_a_bar_with_the_time_left():
    code = (
        "import time, mcdist as mc;"
        "mc.estimate(mc.integral(lambda x: time.sleep(0.05) or x, (0, 1)), n=2**19, progress=True)"
    )
    reader, terminal = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "120"}
    with subprocess.Popen([sys.executable, "-c", code], stderr=terminal, env=environment):
        os.close(terminal)
        shown = b""
        while b"100%" not in shown:
            shown += os.read(reader, 4096)
    os.close(reader)
    assert re.search(r"━.*of 524,288 evaluations.* left", shown.decode(errors="replace"))
