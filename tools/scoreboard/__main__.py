"""python tools/scoreboard [FOLDER]"""

import sys
from pathlib import Path

if __name__ == "__main__":
    if not __package__:  # run as a folder, so Python would look for modules inside the package
        sys.path[0] = str(Path(__file__).resolve().parents[1])
    from scoreboard.command import main

    main(prog_name="python tools/scoreboard")
