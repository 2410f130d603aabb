"""The attributes of ledger.yaml."""

from reactag.attribution import attribute


@attribute
def balance(row):
    return (balance(row.previous) if row.previous else 0) + row.value["amount"]


@attribute
def is_last(row):
    return row.next is None
