"""What `run` says of a search that did not end well."""

from validate import run

LOOP = {"A": -1, "B": 1, "tau_d": 0.1, "lan_price": 1, "sdn_price": 1}


def test_a_search_that_was_cut_short_does_not_pass(monkeypatch):
    now = [0.0]

    def late(state):
        now[0] += 10 * ("SDN links" in state)

    monkeypatch.setattr("time.monotonic", lambda: now[0])
    result = run(**LOOP, time_limit=5, progress=late)
    assert (result.verdict, result.verification.verdict) == ("inconclusive", "pass")
    assert "time limit" in result.summary


def test_a_best_gain_of_zero_is_named_even_where_feedback_has_little_to_win():
    result = run(**LOOP, R=1e4, forbidden_links=[[0, 0]])
    assert "K = 0" in result.summary
