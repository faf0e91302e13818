"""--show on a real X server, and with none."""

import os
import subprocess
import sys
import time

import numpy as np
import pytest
from PIL import ImageGrab

from tga_fem.viz.window import TITLE

COMMAND = [
    sys.executable,
    "-m",
    "tga_fem",
    "smoothing",
    "poisson",
    "--n",
    "8",
    "--no-plot",
    "--show",
]
ENV = {k: v for k, v in os.environ.items() if k != "DISPLAY" and not k.startswith("VTK_")}


@pytest.fixture
def display():
    command = ["Xvfb", "-displayfd", "1", "-screen", "0", "1000x760x24", "-nolisten", "tcp"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        yield f":{server.stdout.readline().strip()}"
        server.terminate()


def wait_for(condition, process):
    deadline = time.monotonic() + 90
    while not condition():
        assert process.poll() is None, process.communicate()
        assert time.monotonic() < deadline, "The window never got there."
        time.sleep(0.2)


def test_the_slider_in_the_window_changes_the_field(display, tmp_path):
    env = ENV | {"DISPLAY": display}

    def field():
        return np.asarray(ImageGrab.grab((200, 150, 800, 600), xdisplay=display), float)

    def xdotool(*words):
        return subprocess.run(["xdotool", *words], env=env, capture_output=True).returncode == 0

    def is_drawn(pixels):
        return (pixels[..., 0] - pixels[..., 2] > 60).mean() > 0.01

    def caption():
        return ImageGrab.grab((0, 0, 400, 90), xdisplay=display).tobytes()

    def moved():
        drag = "mousemove 125 714 sleep 0.3 mousedown 1 sleep 0.3 mousemove 600 714 sleep 0.3"
        xdotool(*drag.split(), "mouseup", "1")
        return caption() != first_caption and np.abs(field() - first).mean() > 5

    with subprocess.Popen(
        [*COMMAND, "--out", tmp_path], env=env, stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            wait_for(lambda: xdotool("search", "--name", TITLE) and is_drawn(field()), process)
            first, first_caption = field(), caption()
            wait_for(moved, process)
            xdotool("key", "q")
            _, complaints = process.communicate(timeout=120)
        finally:
            process.kill()
    assert process.returncode == 0
    assert "WARN" not in complaints and "Warning" not in complaints


def test_with_no_display_it_says_so_and_still_writes_the_files(tmp_path):
    run = subprocess.run([*COMMAND, "--out", tmp_path], env=ENV, capture_output=True, text=True)
    assert run.returncode == 0
    assert "no display" in run.stderr and "WARN" not in run.stderr
    assert (tmp_path / "error.pvd").is_file()
