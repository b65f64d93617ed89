"""Work on single input files, kept so that adding one file to a table does not read the others again."""

import json
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from subs_platform.store import is_whole, link, replacing


@dataclass(frozen=True)
class Memo:
    """Names are digests of all that the work depends on. What `earlier` has under a name is linked into `folder`."""

    folder: Path
    earlier: Path | None = None

    def has(self, name: str) -> bool:
        """Whether a Parquet file of this name is now in `folder`."""
        if not is_whole(self.folder / name) and self.earlier and is_whole(self.earlier / name):
            link(self.earlier / name, self.folder / name)
        return is_whole(self.folder / name)

    def fact(self, name: str, work: Callable[[], Any], needs: str | None = None) -> Any:
        """What `work` returns, as JSON gives it back. `needs` names a Parquet file that it writes."""
        path, text = self.folder / f"{name}.json", None
        for folder in (self.folder, self.earlier) if not needs or self.has(needs) else ():
            with suppress(FileNotFoundError, ValueError):
                if folder and json.loads(known := (folder / path.name).read_text(encoding="utf-8")) is not None:
                    text = known
                    break
        text = text or json.dumps(work(), default=str)
        with replacing(path) as draft:
            draft.write_text(text, encoding="utf-8")
        return json.loads(text)
