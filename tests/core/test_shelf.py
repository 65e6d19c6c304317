import errno

import numpy as np

from simcore import _shelf


def test_only_a_damaged_entry_is_removed(monkeypatch, tmp_path):
    monkeypatch.setattr(_shelf, "LARGE_BYTES", 0)
    monkeypatch.setattr(_shelf, "_shelves", lambda: [tmp_path])
    _shelf.shelved("key", lambda: {"a": np.arange(5)})

    def out_of_memory(*_, **__):
        raise OSError(errno.ENOMEM, "cannot map")

    with monkeypatch.context() as patch:
        patch.setattr(np, "load", out_of_memory)
        assert _shelf.fetch("key") is None
    assert _shelf.fetch("key")["a"].tolist() == [0, 1, 2, 3, 4]
    (tmp_path / "key" / "a.npy").write_bytes(b"")
    assert _shelf.fetch("key") is None and not (tmp_path / "key").exists()
