"""Runs a command, and turns whatever goes wrong into one message and an exit status."""

import io
import os
import re
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

from netreg.cli.arguments import make_parser
from netreg.errors import NetregError, NetregWarning

_FLAGS = {
    "pass nr.Network.from_edges(kernel, ids, directed=False), with the id of each node once": (
        "add the other direction"
    ),
    "; pass data.": "; pass --nodes.",
    "directed=True": "--directed",
    "directed=False": "--undirected",
    "header=True": "--header",
    "header=False": "--no-header",
    "comments=True": "--comments",
    "comments=False": "--no-comments",
    "weight=None": "--unweighted",
    "fit(balance=True)": "--balance",
    " with balance=False": " without --balance",
    "balance=False": "the same command without --balance",
    " with groups=None": " without --groups",
    "groups=None": "the same command without --groups",
    " with kernel=None": " without --kernel",
    "kernel=None": "the same command without --kernel",
    "diagnostics()": "--diagnostics",
    "checks()": "--checks",
}
_OPTIONS = (
    "id|time|missing|source|target|weight|format|sep|decimal|encoding|text|na_values|method|cov_type|"
    "logdet|normalize|influence|error|response|family|link|pool|max_params|max_pairs|hot_zone|"
    "smoothing|penalty|max_rank|maxiter|seed|alpha|nodes|groups|kernel|skip|layer|pairs|"
    "absorb|unobserved"
)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    options = vars(make_parser().parse_args(arguments))
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings(record=True) as issued:
            warnings.simplefilter("ignore")
            warnings.simplefilter("always", NetregWarning)
            status = import_module(f"netreg.cli.{options.pop('command')}").run(options)
        for warning in dict.fromkeys(str(warning.message) for warning in issued):
            _say(f"warning: {in_flags(warning)}")
        sys.stdout.flush()
        return int(status)
    except BrokenPipeError:  # the reader has seen enough, as head does
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except KeyboardInterrupt:
        _say("interrupted")
        return 130
    except Exception as error:
        if os.environ.get("NETREG_TRACEBACK"):
            raise
        _say(f"error: {_explained(error)}")
        return 1


def in_flags(text: str) -> str:
    """Spell the arguments that a message of the library's advises as the command's options."""
    for argument, flag in _FLAGS.items():
        text = text.replace(argument, flag)

    def flag_of(found: re.Match[str]) -> str:
        value = found[2] or found[3]
        return f"--{found[1].replace('_', '-')}{f' {value}' if value else ''}"

    # A link inside an influence formula, after its bar, is no option.
    return re.sub(
        rf"(?<![\w(-])(?<!\| )({_OPTIONS})=(?:\[([^]]*)\]|([\"'][^\"']*[\"']|-?\d[\d.]*))?",
        flag_of,
        text,
    )


def _explained(error: Exception) -> str:
    if isinstance(error, NetregError):
        return in_flags(str(error))
    if isinstance(error, MemoryError):
        return "There is not enough memory. Use a larger machine, or fit a crawl with --sample."
    if isinstance(error, OSError):
        return f"{error}. Check the files and the free space."
    return (
        f"netreg failed unexpectedly ({type(error).__name__}: {error}). Please report this, with "
        "what it prints under NETREG_TRACEBACK=1."
    )


def _say(text: str) -> None:
    print(f"netreg: {text}", file=sys.stderr)
