import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from gridflock.agents.station.limit_grants import LimitGrants
from gridflock.control.station.limit_split import promised_kw, split_limit
from tests.fleets import readings, roster

LIMIT_KW = 10


@settings(max_examples=30)
@given(st.integers(0, 2**32))
def test_shares_never_pass_the_limit_whatever_is_lost_late_repeated_or_restarted(seed):
    """Grants stay on the wire for ever and reach any chargers in any order, while needs jump about."""
    rng, rows = np.random.default_rng(seed), 4
    parked, keeper = roster(rows, departure_s=3600), LimitGrants("cs", 18, boot=1)
    share_kw, token = np.full(rows, LIMIT_KW / rows), np.zeros(rows, dtype=int)
    grants, unread, highest_kw = [], [], 0.0
    for step in range(150):
        unread.append(readings(parked, soc=rng.choice([0.3, 0.7, 0.7], rows), share_kw=share_kw, share_token=token))
        if rng.random() < 0.04:
            keeper = LimitGrants("cs", 18, boot=step + 2)
        # Readings may be late or lost, but the host passes on none older than the last.
        unread = unread[rng.integers(len(unread)) :]
        heard, room_kw, loads = unread[0], np.array([LIMIT_KW]), np.ones((1, rows))
        wanted_kw = split_limit(room_kw, loads, parked, promised_kw(parked, heard.soc, 0.0), heard.share_kw, 0.0)
        if grant := keeper.grant(heard, room_kw, loads, wanted_kw):
            grants.append(grant)
        for grant in (grants[-1 - min(index, len(grants) - 1)] for index in rng.geometric(0.4, 3) - 1):
            taken = (grant.replaces == token) & (rng.random(rows) < 0.7)
            share_kw, token = np.where(taken, grant.share_kw, share_kw), np.where(taken, grant.token, token)
            assert share_kw.sum() <= LIMIT_KW + 1e-9
        highest_kw = max(highest_kw, share_kw.max())
    assert highest_kw > 1.5 * LIMIT_KW / rows  # shares did move
