"""Named settings: constructor arguments of DelayEmbedding, ExpectedPersistence and Vrep."""

from typing import Any

PRESETS: dict[str, dict[str, dict[str, Any]]] = {
    "paper": {
        "embedding": {},
        "persistence": {},
        "vrep": {"max_codebooks": None, "support_size": 50, "support_sampling": "random"},
    },
    "accurate": {
        "embedding": {},
        "persistence": {},
        "vrep": {"codebooks": "persistence", "normalize": False},
    },
}
