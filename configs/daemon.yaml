# yaml-language-server: $schema=pipeline.schema.json
#
#   reactag serve configs/daemon.yaml --admin 127.0.0.1:9464
#
# Each file that comes into state/spool/ becomes rows in state/orders.db, and is then moved to done/ or failed/.
# Under systemd, STATE_DIRECTORY is /var/lib/reactag.

dead_letters: ${STATE_DIRECTORY:-state}/dead-letters.jsonl

steps:
  - watch: ${STATE_DIRECTORY:-state}/spool
  - extract: order
    fields:
      id: {path: "@id", required: true}
      placed: {path: "@placed", type: datetime}
      customer: customer
      total: {path: total, type: decimal}
  - write: ${DATABASE_URL:-sqlite:///state/orders.db}
    table: orders
    key: id  # an order that comes again replaces its row

tests:
  - name: an order becomes a row
    input: <order id="A1"><customer>Example Ltd</customer><total>12.50</total></order>
    expect: [{id: A1, placed: null, customer: Example Ltd, total: 12.50}]
  - name: an order needs an id
    input: <order><total>1</total></order>
    error: required
