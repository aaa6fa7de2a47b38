"""Check equal answers, time this library against its peers, and print Markdown tables."""

import argparse
import os
import sys

# These slow the peers, and take effect only at start-up.
if {"OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"} & os.environ.keys():
    for name in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"):
        os.environ.pop(name, None)
    os.execv(sys.executable, sys.orig_argv)

import nrstats_accessors as nr
from tests.benchmarks.report import SECTIONS

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; by default all")
parser.add_argument("--rows", type=int, nargs="+", help="only these rows of each section")
parser.add_argument("--methods", default="", help="only the methods that match this pattern")
parser.add_argument("--shapes", default="", help="only the shapes that match this pattern")
parser.add_argument("--all", action="store_true", help="list the winners after the losers")
parser.add_argument("--chart", help="also draw the main table into this SVG or PNG file")
arguments = parser.parse_args()
nr.set_options(compile="always")  # Or the small workloads would begin as Python.
for section in arguments.sections or SECTIONS:
    print(f"\n## {section}\n")
    SECTIONS[section](arguments)
