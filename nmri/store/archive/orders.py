"""`archive/orders.json`: the orders at AppEEARS that are placed and not yet collected."""

from collections.abc import Callable, Set
from datetime import date

from pydantic import BaseModel, ValidationError

from nmri.errors import StoreError
from nmri.store.files import Files

_KEY = "archive/orders.json"


class Order(BaseModel):
    id: str
    feed: str
    cells: dict[str, str]  # by station
    first: date
    last: date
    placed: date


class _Document(BaseModel):
    orders: list[Order] = []


def load(files: Files) -> list[Order]:
    return _parse(files.read(_KEY), files)


def add(files: Files, order: Order) -> None:
    _change(files, lambda orders: [*(other for other in orders if other.id != order.id), order])


def remove(files: Files, order: Order) -> None:
    _change(files, lambda orders: [other for other in orders if other.id != order.id])


def forget(files: Files, codes: Set[str]) -> None:
    """What is ordered for these stations is not to be collected."""

    def without(order: Order) -> Order:
        cells = {code: cell for code, cell in order.cells.items() if code not in codes}
        return order.model_copy(update={"cells": cells})

    if any(codes & order.cells.keys() for order in load(files)):
        _change(files, lambda orders: [order for order in map(without, orders) if order.cells])


def _change(files: Files, change: Callable[[list[Order]], list[Order]]) -> None:
    files.update(
        _KEY, lambda old: _Document(orders=change(_parse(old, files))).model_dump_json().encode()
    )


def _parse(stored: bytes | None, files: Files) -> list[Order]:
    try:
        return _Document.model_validate_json(stored or b"{}").orders
    except ValidationError:
        raise StoreError(
            f"{files.url}/{_KEY} is damaged; delete it, and they are placed again"
        ) from None
