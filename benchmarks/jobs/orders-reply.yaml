steps:
  - listen: http://127.0.0.1:${PORT:-8080}
  - extract: order
    fields:
      id: {path: "@id", type: int}
      customer: customer
      total: {path: total, type: float}
      skus: {path: item/@sku, many: true}
  - reply: jsonl
