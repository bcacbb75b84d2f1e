import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "quick", max_examples=40, deadline=None, derandomize=True, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def own_home(tmp_path, monkeypatch):
    """No test writes into the checkout or into the developer's MLflow store."""
    monkeypatch.setenv("ZONEWISE_HOME", str(tmp_path / "zonewise-runs"))
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)
