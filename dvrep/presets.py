"""Named settings: arguments of DelayEmbedding, of ExpectedPersistence, and of vectorizers by their method."""

from typing import Any

PRESETS: dict[str, dict[str, dict[str, Any]]] = {
    "paper": {
        "embedding": {},
        "persistence": {},
        "vrep": {"max_codebooks": None, "support_size": 50, "support_sampling": "random"},
    },
    # Many small subsamples and the whole support keep the histograms quiet. See docs/reproduction.md.
    "accurate": {
        "embedding": {"dimension": 16, "delay": 0.012, "center": True},
        "persistence": {"n_subsamples": 150, "subsample_size": 48},
        "vrep": {"codebook_size": (4, 16), "max_codebooks": 64, "support_size": None, "normalize": False},
    },
}
