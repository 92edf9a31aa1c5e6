"""Run benchmarks by name, and write each one's tables to validation/results/benchmarks/."""

import warnings
from importlib import import_module
from pathlib import Path

from mususie_ppl.errors import FitWarning
from validation.arguments import strict_parser
from validation.benchmarks.provenance import made_by
from validation.reporting.markdown import table as markdown_table

NAMES = [
    "fit_speed", "gold_speed", "sampler", "stress", "leaderboard", "dag_speed",
    "networks", "differences", "accuracy", "gaps", "loci",
    "evidence", "families", "default_prior",
    "bare_pymc", "cold_start", "calibration", "adjustments", "panel", "region", "network_designs",
    "intervals",
]  # fmt: skip
# The data that do not come with the project, and the benchmarks that use them.
OUTSIDE = {
    "ovarian": (
        "the ovarian data, as CSV",
        ("networks", "dag_speed", "network_designs"),
    ),
    "wine": ("the wine data as CSV, with a column named colour", ("dag_speed", "network_designs")),
    "sachs": ("the protein data as CSV, with sachs_consensus.csv beside it", ("networks", "network_designs")),
    "locus": ("susieR's unmappable_data, as X and y in an .npz file", ("adjustments", "gold_speed")),
    "ecoli": ("bnlearn's ecoli70 network, as pgmpy's JSON", ("differences",)),
    "beside": (
        "a checkout of another version, to time as well",
        ("cold_start", "dag_speed", "fit_speed", "gold_speed"),
    ),
    "sushie": ("the folder of SuShiE's example", ("panel",)),
}
RESULTS = Path(__file__).parents[1] / "results" / "benchmarks"


def main() -> None:
    parser = strict_parser("python -m validation.benchmarks", __doc__)
    parser.add_argument("names", nargs="+", choices=NAMES)
    for option, (what, _) in OUTSIDE.items():
        parser.add_argument(f"--{option}", type=Path, help=what)
    parser.add_argument("--out", type=Path, default=RESULTS)
    options = parser.parse_args()
    if "networks" in options.names and not (options.ovarian or options.sachs):
        parser.error("the networks benchmark needs --ovarian PATH or --sachs PATH")
    warnings.simplefilter("ignore", FitWarning)  # The tables have a column for certification.
    options.out.mkdir(parents=True, exist_ok=True)
    for name in options.names:
        module = import_module(f"validation.benchmarks.{name}")
        given = [
            f" --{option} PATH"
            for option, (_, users) in OUTSIDE.items()
            if name in users and getattr(options, option)
        ]
        command = f"python -m validation.benchmarks {name}{''.join(given)}"
        parts = [f"# Benchmark `{name}`", str(module.__doc__).strip(), made_by(command)]
        for title, table in module.run(options):
            parts += [f"## {title}", markdown_table(table)]
            print(*parts[-2:], sep="\n", flush=True)
        (options.out / f"{name}.md").write_text("\n\n".join(parts) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
