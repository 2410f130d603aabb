# The facts of an XBRL instance, each with the entity, period and dimensions of its context, and its unit.
# Contexts may come after their facts, so they are joined by a query. It needs `reactag[duckdb]`.
#
#   reactag run pipelines/xbrl.yaml filing.xml -o facts.parquet
flows:
  filing:
    - read: samples/filing.xbrl

  facts:
    - flow: filing
    - extract: "*[@contextRef]"
      fields:
        position: {path: position(), type: int}
        concept: name()
        value: {path: ., trim: true}
        # A float, to compute with. The exact text is in `value`.
        number: {path: "self::*[@unitRef and not(*)]", type: float}
        decimals: "@decimals"
        context: "@contextRef"
        unit: "@unitRef"

  contexts:
    - flow: filing
    - extract: /xbrl/context
      fields:
        id: "@id"
        entity: {path: entity/identifier, trim: true}
        # An instant has no start.
        period_start: {path: period/startDate, type: date}
        period_end: {path: period/endDate | period/instant, type: date}
        dimensions: {path: ".//*[@dimension]", key: "@dimension", trim: true}

  units:
    - flow: filing
    - extract: /xbrl/unit
      fields:
        id: "@id"
        numerator: string-join(measure | divide/unitNumerator/measure, '*')
        denominator: string-join(divide/unitDenominator/measure, '*')

  joined:
    - sql: >
        SELECT concept, value, number, concat_ws('/', numerator, nullif(denominator, '')).nullif('') AS unit,
               decimals, entity, period_start, period_end, dimensions
        FROM facts LEFT JOIN contexts ON context = contexts.id LEFT JOIN units ON facts.unit = units.id
        ORDER BY position
      tables: [facts, contexts, units]

tests:
  - name: a fact gets the period of a context that comes after it
    input_file: samples/filing.xbrl
    expect:
      - {concept: "ex:Name", value: Example Ltd, number: null, unit: null, decimals: null, entity: "1",
         period_start: "2025-01-01", period_end: "2025-12-31", dimensions: {}}
      - {concept: "ex:SharePrice", value: "12.50", number: 12.5, unit: "iso4217:EUR/shares", decimals: "2",
         entity: "1", period_start: null, period_end: "2025-12-31", dimensions: {"ex:Class": "ex:Ordinary"}}
