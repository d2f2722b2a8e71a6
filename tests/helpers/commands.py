"""Running the command in the test's own process."""

import shlex

from click.testing import CliRunner
from clouds import matrix

import dvrep
from dvrep.cli import main


def call(line, code=0):
    """What ``dvrep LINE`` printed."""
    result = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result.output


def stored(path="out"):
    """The features of a run, in id order."""
    return matrix(dvrep.read_features(path).compute())
