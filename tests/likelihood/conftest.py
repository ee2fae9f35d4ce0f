import pytest


@pytest.fixture(params=["dense", "absorbed", "sparse"])
def route(request, monkeypatch):
    """Small problems are one dense front, so force the algebra of large ones on them too."""
    settings = {"ordering._ONE_FRONT": 0, "ordering._ENTRY_COST": 0, "cliques._SMALL": 0, "cliques._COMMON_SHARE": 0.6}
    if request.param == "sparse":
        settings |= {"ordering._DENSE_REST": 1, "ordering._FRONT_COST": 0, "ordering._HUB_SHARE": 0.9}
        settings |= {"storage._TABLE": 0, "storage._KEPT_SLOTS": 200, "cliques._CHUNK": 2000, "factorization._LARGE": 0}
    if request.param != "dense":
        # The further starts would only repeat this algebra, many times over.
        monkeypatch.setattr("emscli.likelihood.maximize.other_starts", lambda *_: ())
        for name, value in settings.items():
            monkeypatch.setattr(f"emscli.likelihood.algebra.{name}", value)
