"""Rebuild the problems' references: `python -m mususie_ppl.bench.rebuild [NAME ...]`."""

import json
import sys

from mususie_ppl.bench.catalogue import CHECKSUMS, REFERENCES, checksum, chosen_problems
from mususie_ppl.bench.gold import sampled_reference
from mususie_ppl.bench.recipes import RECIPES


def rebuild(name: str) -> None:
    """Sample one problem's posterior, and save it with the checksum of its data."""
    data = RECIPES[name].make()
    reference = sampled_reference(name, data, RECIPES[name].prior)
    reference.save(REFERENCES / f"{name}.nc", overwrite=True)
    sums = json.loads(CHECKSUMS.read_text(encoding="utf-8")) if CHECKSUMS.exists() else {}
    sums[name] = checksum(data)
    lines = [f"{json.dumps(known)}: {json.dumps(sums[known])}" for known in RECIPES if known in sums]
    CHECKSUMS.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


if __name__ == "__main__":
    for problem in chosen_problems(sys.argv[1:] or "all"):
        rebuild(problem.name)
        print(f"{problem.name}: saved", flush=True)
