import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from bt_robust.ledger.market_tape import actions_of, stamps_of
from bt_robust.ledger.tape import NEVER, Bars, Tape
from tests.support.markets import eventful_market


@settings(max_examples=20)
@given(seed=st.integers(0, 999), block=st.sampled_from([1, 7, 90]))
def test_in_blocks_of_any_size_each_bar_shows_what_pandas_finds_in_the_past(seed, block):
    market = eventful_market(seed)
    close, volume = market.close.to_numpy(), market.volume.to_numpy()
    present = ~np.isnan(close)
    traded = present & (volume != 0) & market.delistings.isna().to_numpy()
    returns = market.returns.reindex(market.dates).fillna(0).to_numpy()
    last_close, last_volume = market.close.ffill().to_numpy(), market.volume.ffill().to_numpy()
    tape = Tape(market.tickers, actions_of(market), capacity=2)
    for bar, stamp in enumerate(market.dates):
        if bar % block == 0:
            rows = slice(bar, bar + block)
            tape.write(Bars.daily(stamps_of(market)[rows], close[rows], volume[rows]))
        tape.advance()
        numbers, past = np.arange(bar + 1)[:, None], slice(bar + 1)
        assert (tape.bar, tape.date) == (bar, stamp.date())
        assert np.array_equal(tape.close, last_close[bar], equal_nan=True)
        assert np.array_equal(tape.volume, last_volume[bar], equal_nan=True)
        assert np.array_equal(tape.traded, traded[bar])
        assert np.array_equal(tape.first_bar, np.where(present[past], numbers, -NEVER).min(axis=0))
        assert np.array_equal(tape.last_trade, np.where(traded[past], numbers, NEVER).max(axis=0))
        last_row = np.where(present[past], numbers, NEVER).max(axis=0)
        assert tape.absent_for(2) == np.flatnonzero(last_row == bar - 2).tolist()
        assert np.allclose(tape.window(bar + 1)[0], returns[past], rtol=0, atol=1e-12)
        assert np.array_equal(tape.window_dates(bar + 1), market.dates[past])
