# A value that flows from right to left, while the stream still flows.
steps:
  - read: samples/invoices.xml
  - grammar: shares.grammar
  - write: "-"

tests:
  - name: the shares of an invoice add up to one
    input_file: samples/invoices.xml
    expect:
      - {invoice: "1", sku: a, share: 0.75}
      - {invoice: "1", sku: b, share: 0.25}
      - {invoice: "2", sku: c, share: 1.0}
