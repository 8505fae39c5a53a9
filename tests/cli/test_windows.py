"""What Windows does differently, brought about on any system. test_out_folder.py has the file that Excel holds."""

import _thread
import signal
import subprocess
import threading

import pytest
from toolkit import COMMAND, COVID, outbreaks, robust

from rtjax.engine.driver import Driver


@pytest.mark.parametrize(
    "arguments",
    [["estimate", "--help"], ["backtest", "--help"], ["estimate", "cases.csv", *COVID, "--model", "mle"]],
    ids=" ".join,
)
def test_output_that_is_redirected_under_cp1252(tmp_path, monkeypatch, arguments):
    monkeypatch.setenv("PYTHONIOENCODING", "cp1252")
    outbreaks(2).set_axis(["Śląskie", "Genève"], axis=1).to_csv(tmp_path / "cases.csv")
    done = subprocess.run([*COMMAND, *arguments], capture_output=True, cwd=tmp_path, encoding="cp1252")
    assert done.returncode == 0, done.stderr
    assert "--disease" in done.stdout if "--help" in arguments else "Genève: R = " in done.stdout


def test_ctrl_c_does_not_wait_for_a_region_to_end(monkeypatch, request):
    """`interrupt_main` is the Ctrl-C of Windows: it sets a flag, and ends no wait."""
    rounds, one_round, pause = [], Driver._round, threading.Event()

    def slow_round(*arguments):
        rounds.append(1)
        if len(rounds) == 2:
            _thread.interrupt_main()
        pause.wait(0.1)
        return one_round(*arguments)

    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job ignores it
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, earlier))
    monkeypatch.setattr(Driver, "_round", slow_round)
    with pytest.raises(KeyboardInterrupt):
        robust(outbreaks(1), steps=1600)
    assert len(rounds) < 25  # of 50
