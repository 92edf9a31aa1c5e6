import importlib
import linecache
import sys

import pytest


class OwnFiles:
    """A user's folder of modules, which is forgotten after the test."""

    def __init__(self, folder):
        self.folder = folder

    def write(self, files):
        for name, text in files.items():
            (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
            (self.folder / name).write_text(text)

    def forget(self):
        for name, module in list(sys.modules.items()):
            if str(getattr(module, "__dict__", {}).get("__file__")).startswith(str(self.folder)):
                del sys.modules[name]
        importlib.invalidate_caches()
        linecache.clearcache()

    def imported(self, name):
        """Import a module as a new process would."""
        self.forget()
        sys.path.insert(0, str(self.folder))
        return importlib.import_module(name)


@pytest.fixture
def own_files(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)  # Bytecode can miss an edit made within a second.
    files = OwnFiles(tmp_path.resolve())
    yield files
    files.forget()
