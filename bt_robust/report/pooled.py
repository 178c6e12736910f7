"""What the report says about a comparison on many markets."""

from bt_robust.report import charts
from bt_robust.report.blocks import Section, chart, table, words
from bt_robust.report.formatting import figures_of, pooled_table, sideways
from bt_robust.report.luck import luck_sections, twin_sections
from bt_robust.research import PooledComparison
from bt_robust.simulation.result.losses import MEANING

MOST_MARKETS = 20


def markets_chart(result: PooledComparison) -> charts.Figure:
    """Each market's Sharpe ratios: a grid for a few, and dots for many."""
    ratios = result.across("sharpe")
    if len(ratios) > MOST_MARKETS:
        return charts.dots(ratios, "Sharpe ratio")
    return charts.signed_map(ratios, ".2f", shade=ratios.sub(ratios.mean(axis=1), axis=0))


def of_pooled(result: PooledComparison) -> list[Section]:
    """The pooled sections, and a folded one for each of the first markets."""
    unit, few = result.unit, len(result.markets) <= MOST_MARKETS
    key = f"Blue is above that {unit}'s mean, and red below." if few else f"Each dot is a {unit}."
    means = words(
        f"Each {unit} counts alike. Returns are after costs, and a rank is by Sharpe ratio. The "
        "verdict is on these prices, and promises nothing for others."
    )
    found = [
        *luck_sections(result),
        Section(
            f"Sharpe ratio by {unit}", [chart(markets_chart(result)), words(key)], link="Sharpe"
        ),
        Section(f"Means over {result.scope}", [table(pooled_table(result)), means], link="Figures"),
        *twin_sections(result),
    ]
    if len(losses := result.loss_record.dropna(axis=1, how="all")):
        blocks = [table(sideways(losses, list(losses))), words(MEANING)]
        found.append(Section("Did the loss bound hold?", blocks, link="Loss bound"))
    periods = table(result.periods.drop(columns="tickers"))
    found.append(Section(f"The {unit}s", [periods], link=f"{unit.capitalize()}s"))
    for name, each in list(result.markets.items())[:MOST_MARKETS]:
        blocks = [chart(charts.growth(each.returns, thinned=True))] if len(each.returns) else []
        blocks.append(table(sideways(each.summary, figures_of(each.summary))))
        blocks += [words(f"Stocks: {', '.join(each.market.tickers)}")] * (unit == "draw")
        found.append(Section(name, blocks, folded=True))
    return found
