from repstream.engine.scoring import live
from tests.support.simulation_runs import run_seeds


def test_replay_agrees_with_the_plain_model():
    models = list(run_seeds("model", range(160)))
    reasons = {reason for model in models for reason in model.rejected.values()}
    assert reasons == {"no_transaction", "wrong_parties", "past_deadline", "id_reused"}
    assert len({(model.settings.hidden, model.settings.public) for model in models}) == 4 * 5


def test_the_live_view_agrees_with_the_model_after_every_event():
    list(run_seeds("live", range(20)))


def test_so_does_the_live_view_when_tallies_are_kept(monkeypatch):
    monkeypatch.setattr(live, "BIG_SELLER_ROWS", 2)
    list(run_seeds("live", range(20, 40)))
