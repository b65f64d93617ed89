"""The code location that `workspace.yaml` loads.

SUBS_BUSINESS names the input folder and SUBS_OUT the output folder. Without the first, a simulated
business is written inside the second.
"""

import os
from pathlib import Path

from subs_assets.definitions import definitions
from subs_platform.demo import demo_folder

_out = Path(os.environ.get("SUBS_OUT", "out/streaming"))
_business = Path(os.environ.get("SUBS_BUSINESS") or demo_folder("streaming", _out))
defs = definitions(_business, _out, int(os.environ.get("SUBS_WORKERS", "0")))
