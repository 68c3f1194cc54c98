import os
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from tests.tools import require_tool

DEPLOY = Path(__file__).parents[1] / "deploy"
UNITS = ["lfc-rt.service", "lfc-rt-plant.service"]


@pytest.mark.parametrize("unit", UNITS)
def test_the_units_pass_systemds_own_check(tmp_path, unit):
    """It insists that the program exists, so the copy points at this installation's."""
    text = (DEPLOY / unit).read_text()
    (tmp_path / unit).write_text(text.replace("/opt/lfc-rt/bin", str(Path(sys.executable).parent)))
    command = [require_tool("systemd-analyze"), "verify", tmp_path / unit]
    checked = subprocess.run(command, capture_output=True, text=True)
    assert (checked.returncode, unit in checked.stderr) == (0, False), checked.stderr


@pytest.mark.parametrize("unit", UNITS)
def test_the_units_commands_use_options_that_exist(cli, unit):
    lines = (DEPLOY / unit).read_text().replace("\\\n", "").splitlines()
    (start,) = (line for line in lines if line.startswith("ExecStart="))
    result = cli(*shlex.split(start.replace("/etc/lfc-rt", "absent"))[1:])
    assert "absent/" in result.err
    assert "No such file" in result.err


def test_the_script_stages_its_files_and_keeps_edited_ones(tmp_path):
    def install():
        staged = os.environ | {"DESTDIR": str(tmp_path)}
        return subprocess.check_output([DEPLOY / "install.sh"], env=staged, text=True)

    install()
    rule = tmp_path / "etc/udev/rules.d/99-lfc-rt.rules"
    assert {path.name for path in (tmp_path / "etc/systemd/system").iterdir()} == set(UNITS)
    rule.write_text("mine")
    assert "Kept" in install()
    assert rule.read_text() == "mine"
