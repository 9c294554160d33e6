import pytest

from tests.promises import surface


@pytest.mark.parametrize("kind", ["python", "flag", "setting", "json"])
def test_nothing_that_was_promised_has_gone_and_nothing_new_is_unrecorded(
    kind, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    lines = surface.SNAPSHOT.read_text(encoding="utf-8").splitlines()
    promised = {line for line in lines if line.startswith(f"{kind} ")}
    present = set(getattr(surface, f"{kind}_lines")())
    assert sorted(promised - present) == []
    assert sorted(present - promised) == [], "Record them: python tests/promises/surface.py"
