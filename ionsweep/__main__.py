import os
import sys

# `python -m` puts the current directory first, where a user's own service.py would shadow ours.
if sys.path[0] == os.getcwd():
    sys.path.append(sys.path.pop(0))

from ionsweep.cli import main

main()
