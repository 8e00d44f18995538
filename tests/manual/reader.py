"""Follows the pages of the manual as a reader would: in order, in a shell, on the embedded engine.

| A block                              | is                                                               |
| `console`                            | run: commands after `$ `, each followed by its output            |
| `sh`                                 | run: commands alone                                              |
| after `<!-- save as FILE -->`        | written to that file, or with `add to`, to its end               |
| after `<!-- not run: REASON -->`     | passed over                                                      |

A command must succeed, unless its output is shown with a line that begins `error:`.
With PDSPARK_REWRITE_MANUAL=1, an output that no longer agrees is rewritten in its page. Read the diff, and
the sentences around it.
"""

import os
import re
import subprocess
import sys
from dataclasses import dataclass, field
from pathlib import Path

from tests.manual.outputs import agrees, rewritten

ROOT = Path(__file__).parents[2]
_BLOCK = re.compile(r"^(?:<!-- (?P<mark>[^\n]*) -->\n)?```(?P<kind>\w*)\n(?P<text>.*?)^```$", re.M | re.S)
_FILE = re.compile(r"(save as|add to) (\S+)")
_CLONE = "/home/you/pdspark"
_PROGRAMS = Path(sys.executable).parent


@dataclass
class Command:
    text: str
    shown: list[str] | None
    place: slice = field(default_factory=lambda: slice(0, 0))
    """The lines of the page that hold its output."""


@dataclass
class File:
    name: str
    text: str
    mode: str


def steps(page):
    """The commands to type and the files to write."""
    text = page.read_text()
    for block in _BLOCK.finditer(text):
        first = text.count("\n", 0, block.start("text"))
        if file := _FILE.fullmatch(block["mark"] or ""):
            yield File(file[2], block["text"], "w" if file[1] == "save as" else "a")
        elif block["mark"]:
            assert re.fullmatch("not run: .+", block["mark"]), f"{page}:{first}: unknown mark"
        elif block["kind"] == "sh":
            yield from (Command(line, None) for line in re.split(r"(?<!\\)\n", block["text"].strip()))
        else:
            assert block["kind"] == "console" and block["text"].startswith("$ "), f"{page}:{first}: no mark"
            for found in re.finditer(r"^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", block["text"], re.M):
                start, shown = first + block["text"].count("\n", 0, found.start(2)), found[2].splitlines()
                yield Command(found[1], shown, slice(start, start + len(shown)))


class Reader:
    """Starts in a folder that stands for a fresh clone. `programs` is an environment's bin folder."""

    def __init__(self, clone, programs=_PROGRAMS):
        self.programs = programs
        self.clone = self.folder = clone.resolve()
        (clone / "scripts").symlink_to(ROOT / "scripts")

    def type(self, command):
        """The exit status, and the lines that a terminal would show."""
        if moved := re.fullmatch(r"cd (\S+)", command):
            self.folder = (self.folder / moved[1]).resolve(strict=True)
            return 0, []
        variables = {name: value for name, value in os.environ.items() if name != "PDSPARK_DEBUG"}
        variables |= {"PDSPARK_ENGINE": "embedded", "PYTHONUNBUFFERED": "1"}
        variables["PATH"] = f"{self.programs}{os.pathsep}{os.environ['PATH']}"
        variables.pop("SPARK_REMOTE", None)
        done = subprocess.run(
            ["bash", "-e", "-o", "pipefail", "-c", command],
            cwd=self.folder,
            env=variables,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        return done.returncode, done.stdout.replace(str(self.clone), _CLONE).splitlines()

    def follow(self, page):
        stale = []
        for step in steps(page):
            if isinstance(step, File):
                with (self.folder / step.name).open(step.mode) as file:
                    file.write(step.text)
                continue
            status, printed = self.type(step.text)
            fails = any(line.startswith("error:") for line in step.shown or ())
            assert status == int(fails), "\n".join([f"{page.name}: $ {step.text}", *printed])
            if step.shown is not None and not agrees(step.shown, printed):
                stale.append((step, printed))
        if os.environ.get("PDSPARK_REWRITE_MANUAL"):
            lines = page.read_text().split("\n")
            for step, printed in reversed(stale):
                lines[step.place] = rewritten(step.shown, printed)
            page.write_text("\n".join(lines))
            return []
        return ["\n".join([f"{page}:{step.place.start}: $ {step.text}", *printed]) for step, printed in stale]
