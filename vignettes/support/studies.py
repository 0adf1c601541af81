"""How long the studies run: briefly, or with --full as in the papers."""

import hashlib
import os
import pickle
import sys
import warnings
import zlib
from pathlib import Path

import netreg as nr

FULL = "--full" in sys.argv
REPLICATIONS = 500
KEPT = Path(__file__).parents[2] / "build" / "studies"


def pick(quick, full):
    """Return the second value under --full."""
    return full if FULL else quick


def kept(label, work):
    """Under --full, keep each finished result in build/studies, so that a run can resume."""
    if not FULL:
        return work()
    path = KEPT / hashlib.sha256(label.encode()).hexdigest()[:16]
    if not path.exists():
        KEPT.mkdir(parents=True, exist_ok=True)
        path.with_suffix(".new").write_bytes(pickle.dumps(work()))
        os.replace(path.with_suffix(".new"), path)
    return pickle.loads(path.read_bytes())


def study(label, generate, estimators, truth=None, quick=5):
    """Return the table and the draws of nr.simulate.monte_carlo. The label is the seed."""

    def work():
        options = {"replications": pick(quick, REPLICATIONS), "seed": zlib.crc32(label.encode())}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", nr.InferenceWarning)  # the failures are listed below
            warnings.filterwarnings("ignore", "A worker was restarted")  # by loky, to free memory
            found = nr.simulate.monte_carlo(
                generate, estimators, truth, executor=_pool(), **options
            )
        return found.table, found.draws, found.failures

    table, draws, failures = kept(label, work)
    for name, causes in failures.groupby("estimator", sort=False)["cause"]:
        print(f"{label}: {name} failed in {len(causes)}, mostly with: {causes.mode()[0]:.90}")
    return table, draws


def _pool():
    """loky's workers, unlike multiprocessing's, do not run the vignette again."""
    if not FULL:
        return None
    import loky

    return loky.get_reusable_executor(timeout=300)
