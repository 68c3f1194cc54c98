"""A million cycles of the real loop over drawn rigs and faults, in injected time.

tests/fault_campaign.py defines the verdicts.
"""

import multiprocessing
import sys
from collections import Counter

from tests.fault_campaign import FAULTS, VERDICTS, play

CYCLES = 1_000_000
FIRST_SEED = 10_000
"""Apart from the tests' seeds."""


def run():
    counts = Counter()
    with multiprocessing.get_context("spawn").Pool() as pool:
        seeds = range(FIRST_SEED, FIRST_SEED + CYCLES // 100)
        for seed, outcome in zip(seeds, pool.imap(play, seeds), strict=True):
            counts += outcome.counts
            for offence in outcome.offences:
                print(f"seed {seed}: {offence}", file=sys.stderr)
            if counts["cycles"] >= CYCLES:
                break
    faults = sum(counts[fault] for fault in FAULTS)
    yield (
        f"{counts['cycles']:,} cycles on {counts['runs']:,} rigs, with {faults:,} faults",
        f"{counts['good samples']:,} good samples, {counts['commands']:,} commands received",
        f"{counts['safe commands due']:,} safe commands were due",
        "",
        None,
    )
    for verdict in VERDICTS:
        yield f"Commands that were {verdict}", str(counts[verdict]), "", "0", not counts[verdict]
