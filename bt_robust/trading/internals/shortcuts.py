"""Quicker versions of the Backtrader methods that run for every order.

Each leaves the same orders, notifications and queues as the method that it replaces.
"""

from functools import partial
from typing import Any

import backtrader as bt

ADJUSTABLE = ("price", "pricelimit", "trailamount", "trailpercent", "valid")
"""The parameters of an order that a strategy may change later, through ``order.p``."""


def install(broker: Any) -> None:
    """Set the shortcuts on a broker, except for any method that its user has replaced."""
    shortcuts = {
        "buy": partial(_place, broker, bt.BuyOrder),
        "sell": partial(_place, broker, bt.SellOrder),
        "_ococheck": partial(_cancel_group, broker),
    }
    for name, shortcut in shortcuts.items():
        if getattr(getattr(broker, name), "__func__", None) is getattr(bt.brokers.BackBroker, name):
            setattr(broker, name, shortcut)


def remove(broker: Any) -> None:
    """Undo :func:`install`."""
    for name, value in list(vars(broker).items()):
        if isinstance(value, partial) and value.func in (_place, _cancel_group):
            delattr(broker, name)


def clone_of(order: Any) -> Any:
    """``order.clone()`` without the ``copy`` module."""
    source = order.executed
    source.markpending()
    clone, executed = object.__new__(type(order)), object.__new__(type(source))
    clone.__dict__, executed.__dict__ = order.__dict__.copy(), source.__dict__.copy()
    clone.executed = executed
    return clone


def _place(
    broker: Any,
    kind: Any,
    /,
    owner: Any,
    data: Any,
    size: float,
    price: float | None = None,
    plimit: float | None = None,
    exectype: int | None = None,
    valid: Any = None,
    tradeid: int = 0,
    oco: Any = None,
    trailamount: float | None = None,
    trailpercent: float | None = None,
    parent: Any = None,
    transmit: bool = True,
    histnotify: bool = False,
    _checksubmit: bool = True,
    **info: Any,
) -> Any:
    """``buy`` or ``sell``, without the order's metaclass.

    An order finds each of its parameters by a failed lookup, so they are set on the order too.
    """
    order, params = object.__new__(kind), object.__new__(kind.params)
    params.__dict__ = terms = {
        "owner": owner,
        "data": data,
        "size": size,
        "price": price,
        "pricelimit": plimit,
        "exectype": exectype,
        "valid": valid,
        "tradeid": tradeid,
        "oco": None,
        "trailamount": trailamount,
        "trailpercent": trailpercent,
        "parent": parent,
        "transmit": transmit,
        "simulated": False,
        "histnotify": histnotify,
    }
    order.__dict__ = own = {**terms, "params": params, "p": params}
    order.__init__()
    for name in ADJUSTABLE:
        if own[name] is terms[name]:
            del own[name]
    order.info.update(info)
    broker._ocoize(order, oco)
    return broker.submit(order, check=_checksubmit)


def _cancel_group(broker: Any, order: Any) -> None:
    """Cancel the rest of a one-cancels-others group.

    Backtrader searches all waiting orders, even for an order that is in no group or bracket.
    """
    ref = order.ref
    if broker._ocol.get(ref) == [ref] == [each.ref for each in broker._pchildren.get(ref, ())]:
        del broker._ocol[ref]
    else:
        bt.brokers.BackBroker._ococheck(broker, order)
