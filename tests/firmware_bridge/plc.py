"""Build and start plc.c, a Modbus server that shares no code with ours."""

import contextlib
import subprocess
from pathlib import Path

from tests.firmware_bridge.boards import FIRMWARE
from tests.firmware_bridge.mirror import running
from tests.tools import missing, require_tool

PLC_RIG_FILE = Path(__file__).with_name("plc.toml")


def build_plc(folder):
    query = [require_tool("pkg-config"), "--cflags", "--libs", "libmodbus"]
    library = subprocess.run(query, capture_output=True, text=True)
    if library.returncode:
        missing("libmodbus is not installed")
    program, source = Path(folder, "plc"), Path(__file__).with_name("plc.c")
    flags = ["-Wall", "-Wextra", "-Werror", f"-I{FIRMWARE / 'examples'}", *library.stdout.split()]
    subprocess.run([require_tool("cc"), source, "-o", program, *flags, "-lm"], check=True)
    return program


@contextlib.contextmanager
def running_plc(program, *, lockstep, port=None):
    """Serve RTU on `port`, one end of a `PtyPair`; or else TCP, and yield its URL."""
    command = [program, "lockstep" if lockstep else "clock", *([port] if port else [])]
    with running(command, stdout=subprocess.PIPE, text=True) as process:
        tcp_port = int(process.stdout.readline())
        yield None if port else f"modbus-tcp://127.0.0.1:{tcp_port}"
