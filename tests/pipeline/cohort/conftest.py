import pytest
from small_study import TABLE, X


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X.to_csv("X.csv")
    TABLE.to_csv("p.csv")
