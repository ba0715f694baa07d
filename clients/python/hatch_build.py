"""Makes `podtable.sync` from `podtable.aio` as the wheel is built, so that there is one source for both."""

import re
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

REWRITES = {
    r"\b(async|await) ": "",
    r"\bAsync(?=[A-Z])": "",
    r"\ba(?=close|closing)": "",
    r"__a(?=enter__|exit__)": "__",
    r"Awaitable\[(\w+)\]": r"\1",
    r"Awaitable, ": "",
    r"\b_tasks\b": "_threads",
    r"\b_async_socket\b": "_blocking_socket",
}


class SyncHook(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self.folder = tempfile.TemporaryDirectory()
        for source in Path(self.root, "podtable", "aio").glob("*.py"):
            text = source.read_text()
            for pattern, replacement in REWRITES.items():
                text = re.sub(pattern, replacement, text)
            Path(self.folder.name, source.name).write_text(text)
        build_data["force_include"][self.folder.name] = "podtable/sync"
