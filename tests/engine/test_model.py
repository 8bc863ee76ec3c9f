from tests.support.simulation_runs import run_seeds


def test_replay_agrees_with_the_plain_model():
    models = list(run_seeds("model", range(200)))
    reasons = {reason for model in models for reason in model.rejected.values()}
    assert reasons >= {"no_transaction", "wrong_parties", "past_deadline", "id_reused"}
    assert "wrong_item" in reasons
    assert sum(len(model.listed()) > 15 for model in models) >= 3
    assert sum(bool(model.history.reviews) for model in models if model.settings.items) > 3
    assert sum(any(model.history.votes.values()) for model in models) > 10
    assert len({(model.settings.hidden, model.settings.public) for model in models}) == 5 * 6
    assert sum(any(model.credit.savings.values()) for model in models) > 50


def test_the_live_view_agrees_with_the_model_after_every_event():
    list(run_seeds("live", range(40)))
