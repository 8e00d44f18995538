"""The commands that approve models and do the work of each period."""

from __future__ import annotations

import sys
from argparse import Namespace
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from pdspark import api
from pdspark.api.producing import approve_and_document, load_accepting
from pdspark.cli.shared import print_rows
from pdspark.config.periods import period_name
from pdspark.plain_text import printable, rounded, text_table
from pdspark.store.tables.study import POOLED

if TYPE_CHECKING:
    import pandas as pd

_RATING_SHOWN = ("bank_id", "obligor_id", "as_of", "model_pd", "grade", "grade_pd", "rwa", "main_reasons")
_SHOWN_ROWS, _SHOWN_FILES = 100, 8
_AMOUNTS = (
    *("exposure", "rwa", "performing_rwa", "capital_requirement", "expected_loss"),
    *("ecl", "ecl_model", "impairment", "shortfall"),
)
_FORMATS: dict[str, Callable[[float], str]] = {
    **dict.fromkeys(_AMOUNTS, lambda amount: rounded(round(amount, 2) + 0.0)),
    **dict.fromkeys(("obligors", "facilities"), "{:,.0f}".format),
    **dict.fromkeys(("coverage", "default_rate"), "{:.2%}".format),
}


def _gate_options(args: Namespace) -> dict[str, Any]:
    return {"overrides": args.set, "accept": args.accept, "note": args.note}


def _without_lone_bank(rows: pd.DataFrame) -> pd.DataFrame:
    """Drops bank_id where the data name no banks."""
    return rows.drop(columns="bank_id") if rows["bank_id"].eq("all").all() else rows


def approve(args: Namespace) -> None:
    study = load_accepting(args.config, **_gate_options(args))
    rows, files = approve_and_document(study, args.model, args.bank, args.restore, args.note)
    if len(rows) == 2 and rows["model_id"].nunique() == 1:  # A lone bank is its own pool.
        rows = rows[rows["bank_id"] != POOLED]
    print(text_table(_without_lone_bank(rows[["approval", "bank_id", "model", "model_id", "verdict"]])))
    print_documents(files)


def document(args: Namespace) -> None:
    print_documents(api.document(args.config, bank=args.bank, approval=args.approval, overrides=args.set))


def print_documents(files: Sequence[str]) -> None:
    for file in files[:_SHOWN_FILES]:
        print(printable(f"Model document: {file}"))
    if len(files) > _SHOWN_FILES:
        print(f"And {len(files) - _SHOWN_FILES:,} more beside them.")


def approvals(args: Namespace) -> None:
    rows = api.approvals(args.config, overrides=args.set)
    rows["approved_at"] = rows["approved_at"].dt.strftime("%Y-%m-%d %H:%M UTC")
    print(text_table(rows) if len(rows) else "Nothing is approved yet.")


def apply(args: Namespace) -> None:
    rows = api.apply(
        args.config,
        args.period,
        fail_on_alert=args.fail_on_alert,
        bank=args.bank,
        approval=args.approval,
        dry_run=args.dry_run,
        withdraw_defaults=args.withdraw_defaults,
        **_gate_options(args),
    )
    if rows.empty:
        return
    rows = rows.assign(as_of=rows["as_of"].map(period_name))
    if not args.dry_run:
        summed = ["obligors", "exposure", "rwa", "capital_requirement", "expected_loss"]
        rows = rows.groupby(["regime", "as_of"])[summed].sum(min_count=1).reset_index()
    elif args.format == "table":
        shown = _without_lone_bank(rows[list(_RATING_SHOWN)]).head(_SHOWN_ROWS)
        if rows["grade_name"].notna().any():
            shown = shown.assign(grade=rows["grade_name"].fillna(rows["grade"].astype(str)))
        print(text_table(shown, formats=_FORMATS))
        if len(rows) > _SHOWN_ROWS:
            print(f"These are {_SHOWN_ROWS} of {len(rows):,} rows; --format csv gives all.", file=sys.stderr)
        total = f"RWA {rounded(rows['rwa'].sum())} in all. " if rows["rwa"].notna().any() else ""
        print(f"{total}Nothing was written.", file=sys.stderr)
        return
    if args.format == "table":
        print(text_table(rows, formats=_FORMATS))
    else:
        print_rows(rows.astype(object).where(rows.notna(), None), args.format)


def provision(args: Namespace) -> None:
    print_provisions(api.provision(args.config, args.period, **_gate_options(args)))


def print_provisions(rows: pd.DataFrame) -> None:
    if len(rows):
        shown = ["facilities", "exposure", "ecl"]
        if not rows["ecl"].equals(rows["ecl_model"].fillna(rows["ecl"])):
            shown.insert(2, "ecl_model")
        sums = rows.groupby([rows["as_of"].map(period_name), "stage"])[shown].sum()
        sums = sums.assign(coverage=sums["ecl"] / sums["exposure"].where(sums["exposure"] > 0))
        print(text_table(sums.reset_index(), formats=_FORMATS))


def stress(args: Namespace) -> None:
    print_stress(api.stress(args.config, args.period, **_gate_options(args)))


def print_stress(rows: pd.DataFrame) -> None:
    shown = ["performing_rwa", "ecl", "impairment", "shortfall"]
    sums = rows.groupby([rows["as_of"].map(period_name), "scenario", "year"])
    sums = sums[["new_defaults", "performing_exposure", *shown]].sum()
    opening = sums.groupby(level=[0, 1])["performing_exposure"].shift()
    sums["default_rate"] = sums["new_defaults"] / opening.where(opening > 0)
    print(text_table(sums[["default_rate", *shown]].reset_index(), formats=_FORMATS))


def close(args: Namespace) -> None:
    """Runs `close` or `reopen`."""
    if args.command == "close":
        rows, done = api.close(args.config, args.period, **_gate_options(args)), "Closed"
    else:
        rows, done = api.reopen(args.config, args.period, args.note, overrides=args.set), "Reopened"
    if len(rows):
        print(f"{done}: {', '.join(rows['as_of'].map(period_name))}")


def disclose(args: Namespace) -> None:
    rows = api.disclose(args.config, args.period, **_gate_options(args)).query("not is_subtotal")
    sums = rows.groupby(["approach", "exposure_class"])[
        ["obligors", "exposure", "rwa", "expected_loss"]
    ].sum()
    print(text_table(sums.reset_index(), formats=_FORMATS))


def vacuum(args: Namespace) -> None:
    rows = api.vacuum(args.config, retain_days=args.retain_days, dry_run=args.dry_run, overrides=args.set)
    rows = rows.assign(mb_removed=rows["bytes_removed"] / 1e6, mb_in_use=rows["bytes"] / 1e6)
    changed = rows[(rows["files_compacted"] > 0) | (rows["files_removed"] > 0)]
    if len(changed):
        shown = changed[["table_name", "files_compacted", "files_removed", "mb_removed", "mb_in_use"]]
        print(text_table(shown.astype({"files_compacted": int, "files_removed": int}), ".2f"))
    size = f" ({changed['mb_removed'].sum():,.1f} MB)" if changed["mb_removed"].notna().all() else ""
    compacted, removed = ("Would compact", "remove") if args.dry_run else ("Compacted", "removed")
    print(
        f"{compacted} {(rows['files_compacted'] > 0).sum()} of {len(rows)} tables, and {removed} "
        f"{rows['files_removed'].sum():,.0f} files{size}. The rows take {rows['mb_in_use'].sum():,.1f} MB."
    )
    if (days := rows["retain_days"].max()) > 0:
        print(f"Files that were replaced in the last {days:g} days stay; --retain-days 0 removes them too.")
