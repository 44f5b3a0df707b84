"""`schedloc survey`: the anchors' positions and antenna delays, from a recording."""

import math
import os
import re
import shutil
import sys
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, cast

import typer

from schedloc.cli.options import Config
from schedloc.errors import SchedlocError
from schedloc.records import Vector
from schedloc.site.model import MAX_COORDINATE_M
from schedloc.text import printable, quoted

if TYPE_CHECKING:
    from io import TextIOWrapper

    from schedloc.site.rewrite import Values
    from schedloc.survey.result import SurveyedAnchor


def command(
    log_path: Annotated[
        Path, typer.Argument(metavar="LOG", help="A recording or a Loco sniffer's dump.")
    ],
    config: Config,
    at: Annotated[
        str | None,
        typer.Option(metavar="X,Y,Z", help="Where the listener rested throughout, in metres."),
    ] = None,
    mirror: Annotated[
        bool, typer.Option("--mirror", help="Take the other mirror image, if both fit.")
    ] = False,
    output: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write the site file here, once it is whole."),
    ] = None,
    force: Annotated[
        bool, typer.Option("--force", help="Let --output replace a file, even SITE.")
    ] = False,
) -> None:
    """Find the anchors' positions and antenna delays, and print the site file with them.

    Never redirect into SITE itself: the shell empties it first. Use --output SITE --force.
    """
    # The matrices are small: more threads gain nothing, and on a busy machine wait for each other.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from schedloc.logs.output import check_outputs
    from schedloc.logs.read import read_log
    from schedloc.site.file import load_site_document
    from schedloc.site.rewrite import with_anchor_values

    _refuse_printing_into(config, log_path)
    at_m = None if at is None else _spot_m(at)
    site, document = load_site_document(config)
    check_outputs([output] if output else [], [log_path], overwrite=force)
    receptions = read_log(log_path)
    first = next(receptions)  # a wrong file is refused before numba takes its time

    from schedloc.survey.report import report
    from schedloc.survey.solve import survey

    result = survey(site, chain([first], receptions), at_m, mirror)
    values = {
        i: _values(result.anchors.get(i)) for i in sorted({*result.anchors, *result.undetermined})
    }
    _write(with_anchor_values(document, values), output)
    print(report(site, result, at_m), file=sys.stderr)


def _refuse_printing_into(*inputs: Path) -> None:
    for path in inputs:
        with suppress(OSError, ValueError):
            if path.is_file() and os.path.samestat(os.fstat(sys.stdout.fileno()), path.stat()):
                harm = "Nothing was added to it."
                if not path.stat().st_size:
                    harm = "The shell emptied it before the survey began: restore it from a copy."
                raise SchedlocError(
                    f"The output is redirected into {printable(str(path))}, which is an input. "
                    f"{harm} Redirect to a new name, or use --output with --force."
                )


def _spot_m(text: str) -> Vector:
    with suppress(ValueError):
        x, y, z = map(float, re.sub(r"[][()]", "", text).split(","))
        if all(abs(metres) <= MAX_COORDINATE_M for metres in (x, y, z)):
            return x, y, z
    raise SchedlocError(
        f"--at {quoted(text)} is not a spot. Give x, y and z in metres, with decimal points: "
        "--at 2.5,3,1.2"
    )


def _values(anchor: "SurveyedAnchor | None") -> "Values":
    """The keys that the survey has something to say on, to a millimetre or so."""
    values: dict[str, float | list[float]] = {}
    if anchor and anchor.sigma_m is not None:
        x, y, z = (round(metres, 3) + 0.0 for metres in anchor.position_m)
        values["position_m"] = [x, y, anchor.position_m[2] if anchor.height_given else z]
        values["sigma_m"] = max(1, math.ceil(anchor.sigma_m * 1000)) / 1000
    if anchor and anchor.antenna_delay_ns is not None:
        values["antenna_delay_ns"] = round(anchor.antenna_delay_ns, 2) + 0.0
    return values


def _write(text: str, output: Path | None) -> None:
    from schedloc.logs.output import whole_file, writing

    if output is None:
        # A site file is UTF-8, whatever the terminal is.
        cast("TextIOWrapper", sys.stdout).reconfigure(encoding="utf-8")
        print(text, end="", flush=True)
        return
    with whole_file(output) as file, writing(output):
        file.write(text.encode())
        if output.is_file():
            shutil.copymode(output, file.name)
