# A running balance, from attributes that see one neighbour each way.
steps:
  - read: samples/invoices.xml
  - extract: line
    fields:
      amount: {path: "@amount", type: float}
  - annotate: {balance: "ledger:balance", last: "ledger:is_last"}
    window: 1
  - write: "-"

tests:
  - name: the balance runs on from one invoice to the next
    input_file: samples/invoices.xml
    expect:
      - {amount: 7.5, balance: 7.5, last: false}
      - {amount: 2.5, balance: 10.0, last: false}
      - {amount: 4.0, balance: 14.0, last: true}
