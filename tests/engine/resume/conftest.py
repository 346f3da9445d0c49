import contextlib

import pytest

from wdsc.engine.store.folder import LocalFolder


@pytest.fixture
def crash_after(monkeypatch):
    """Within it, a run on a disk dies once it has written or moved that many files of the run."""

    @contextlib.contextmanager
    def crashing(steps):
        left = iter(range(steps))

        def dying(action):
            def act(*arguments):
                if ".lease" not in arguments and next(left, None) is None:
                    raise KeyboardInterrupt
                action(*arguments)

            return act

        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(LocalFolder, "write", dying(LocalFolder.write))
            patch.setattr(LocalFolder, "move", dying(LocalFolder.move))
            yield

    return crashing
