"""Run the benchmarks named on the command line, or all, and print them as Markdown."""

import importlib
import os
import platform
import sys

NAMES = ("steps", "simulation", "tuning", "timing", "memory", "links", "report")

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
chosen = sys.argv[1:] or NAMES
if unknown := set(chosen) - set(NAMES):
    sys.exit(f"no benchmark called {', '.join(unknown)}; choose from {', '.join(NAMES)}")
print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
missed = 0
for name in chosen:
    print(
        f"\n## {name}\n\n| Work | Ours | Peer | Target | Met |\n|---|---|---|---|---|", flush=True
    )
    for *cells, met in importlib.import_module(f"benchmarks.{name}").run():
        verdict = {True: "yes", False: "**no**", None: ""}[met]
        print(f"| {' | '.join(cells)} | {verdict} |", flush=True)
        missed += met is False
sys.exit(f"\n{missed} targets were missed" if missed else 0)
