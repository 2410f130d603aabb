dead_letters: dead.jsonl
limits: {depth: 50}
flows:
  feed:
    - read: in.xml
    - rules: tidy.rules
  rows:
    - flow: feed
    - extract: item
      fields:
        id: {path: "@id", type: int}
        price: {path: cost, type: decimal}
        day: {path: /feed/sent, type: date}
        tags: {path: tag, many: true}
  lines:
    - flow: rows
    - write: out.jsonl
  table:
    - flow: rows
    - write: out.parquet
  mapped:
    - flow: rows
    - map: noting:note
    - write: out.csv
  elements:
    - flow: feed
    - split: "item[@id mod 9 = 0]"
    - write: out.xml
      root: some
