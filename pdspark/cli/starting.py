"""The commands that need no config, and mostly write one."""

from __future__ import annotations

from argparse import Namespace

from pdspark import api
from pdspark.api.starting import run_demo
from pdspark.cli.producing import print_documents, print_provisions, print_stress
from pdspark.cli.shared import next_command
from pdspark.plain_text import printable


def demo(args: Namespace) -> None:
    made = run_demo(args.output, args.own_process)
    print()
    print_provisions(made.provisions)
    print()
    print_stress(made.stress[made.stress["scenario"] == "adverse"])
    print()
    print_documents(made.documents)
    print(f"Quarterly report, with a link to the study's: {made.report}")
    disclose = next_command(Namespace(config=made.config, set=[]), "disclose")
    print(f"\nNext, for the supervisor's tables of the last quarter: {disclose} --period 2016Q2")


def simulate(args: Namespace) -> None:
    config = api.simulate_register(
        args.output,
        args.firms,
        seed=args.seed,
        banks=args.banks,
        facilities=args.facilities,
        bank_differences=args.bank_differences,
    )
    print(f"Wrote {args.firms:,} firms. Next: {_run_command(str(config))}")


def jars(args: Namespace) -> None:
    """Prints the paths of Delta's jars, after fetching any that are missing."""
    print(",".join(api.jars()))


def init(args: Namespace) -> None:
    """Drafts a config for data files, writes it, and prints what the user must check or answer."""
    options = {name: getattr(args, name) for name in ("config", "label", "bad", "database", "force")}
    draft = api.init(args.files, overrides=args.set, **options)
    target = printable(args.config)
    print(printable("\n".join(draft.remarks)))
    if draft.is_open:
        print(f"Wrote {target}, which cannot run yet. Run init again with --force and the answer.")
        return
    if any("--" in remark for remark in draft.remarks):
        print("To change a guess, edit the config, or run init again with --force and the flag above.")
    print(f"Wrote {target}. Read it, then: {_run_command(args.config)}")


def _run_command(config: str) -> str:
    return next_command(Namespace(config=config, set=[]), "run")
